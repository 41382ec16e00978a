#include "blindmimo/convolutional.h"

#include <algorithm>
#include <vector>

namespace blindmimo {
namespace {

constexpr int kMemory = 6, kStates = 1 << kMemory;

// The two coded bits of each register. A register is a state and, above it, the bit that has just
// left: it leads from the state reg / 2 to the state reg % kStates.
struct Trellis {
    explicit Trellis(std::array<int, 2> polynomials) {
        for (int reg = 0; reg < 2 * kStates; ++reg) {
            first[reg] = __builtin_parity(reg & polynomials[0]);
            second[reg] = __builtin_parity(reg & polynomials[1]);
        }
    }
    std::array<float, 2 * kStates> first, second;
};

}  // namespace

void viterbi(const float* soft, int count, std::array<int, 2> polynomials, std::uint8_t* bits) {
    const auto [first, second] = Trellis(polynomials);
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

void bcjr(const float* soft, int count, std::array<int, 2> polynomials, float* extrinsic) {
    using Metrics = std::array<float, kStates>;
    constexpr float kImpossible = -1e9;
    const auto [first, second] = Trellis(polynomials);
    const int steps = count + kMemory;
    std::vector<Metrics> forward(steps + 1);
    forward[0].fill(kImpossible);
    forward[0][0] = 0;
    std::array<float, 2 * kStates> paths;
    for (int t = 0; t < steps; ++t) {
        for (int reg = 0; reg < 2 * kStates; ++reg)
            paths[reg] =
                forward[t][reg / 2] + first[reg] * soft[2 * t] + second[reg] * soft[2 * t + 1];
        // State 0 can always be reached, and keeps the metrics small.
        const float base = std::max(paths[0], paths[kStates]);
        for (int state = 0; state < kStates; ++state)
            forward[t + 1][state] = std::max(paths[state], paths[state + kStates]) - base;
    }
    Metrics backward = forward[0];
    for (int t = steps - 1; t >= 0; --t) {
        const float a = soft[2 * t], b = soft[2 * t + 1];
        float best[2][2] = {{kImpossible, kImpossible}, {kImpossible, kImpossible}};
        for (int reg = 0; reg < 2 * kStates; ++reg) {
            float& top = best[int(first[reg])][int(second[reg])];
            top = std::max(top, forward[t][reg / 2] + backward[reg % kStates]);
            paths[reg] = backward[reg % kStates] + first[reg] * a + second[reg] * b;
        }
        extrinsic[2 * t] =
            std::max(best[1][0], best[1][1] + b) - std::max(best[0][0], best[0][1] + b);
        extrinsic[2 * t + 1] =
            std::max(best[0][1], best[1][1] + a) - std::max(best[0][0], best[1][0] + a);
        const float base = std::max(paths[0], paths[1]);
        for (int state = 0; state < kStates; ++state)
            backward[state] = std::max(paths[2 * state], paths[2 * state + 1]) - base;
    }
}

}  // namespace blindmimo
