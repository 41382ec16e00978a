#include "blindmimo/viterbi.h"

#include <vector>

namespace blindmimo {

void viterbi(const float* soft, int count, std::array<int, 2> polynomials, std::uint8_t* bits) {
    constexpr int kMemory = 6, kStates = 1 << kMemory;
    // A register is a state and, above it, the bit that has just left.
    std::array<float, 2 * kStates> first, second;
    for (int reg = 0; reg < 2 * kStates; ++reg) {
        first[reg] = __builtin_parity(reg & polynomials[0]);
        second[reg] = __builtin_parity(reg & polynomials[1]);
    }
    std::array<double, kStates> score;
    score.fill(-1e300);
    score[0] = 0;
    std::vector<std::array<std::uint8_t, kStates>> left(count + kMemory);
    for (auto& choices : left) {
        std::array<double, 2 * kStates> paths;
        for (int reg = 0; reg < 2 * kStates; ++reg) {
            paths[reg] = score[reg / 2] + first[reg] * soft[0] + second[reg] * soft[1];
        }
        for (int state = 0; state < kStates; ++state) {
            choices[state] = paths[state + kStates] > paths[state];
            score[state] = std::max(paths[state + kStates], paths[state]);
        }
        soft += 2;
    }
    for (int step = count + kMemory - 1, state = 0; step >= 0; --step) {
        if (step < count) bits[step] = state & 1;
        state = (state + kStates * left[step][state]) / 2;
    }
}

}  // namespace blindmimo
