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

constexpr auto kBits = [] {
    std::array<std::uint64_t, kStates / 2> bits{};
    for (std::size_t i = 0; i < bits.size(); ++i) bits[i] = std::uint64_t(1) << i;
    return bits;
}();

// If the LLRs' signs spell a codeword, no other path can do better.
bool read_codeword(const float* soft, int count, const Trellis& trellis, std::uint8_t* bits) {
    int state = 0;
    for (int step = 0; step < count + kMemory; ++step, soft += 2) {
        const float first = soft[0] > 0, second = soft[1] > 0;
        const int reg = 2 * state + (trellis.first[2 * state] != first);
        if (trellis.first[reg] != first || trellis.second[reg] != second) return false;
        if (step < count) bits[step] = reg & 1;
        state = reg % kStates;
    }
    return state == 0;
}

}  // namespace

void viterbi(const float* soft, int count, std::array<int, 2> polynomials, std::uint8_t* bits) {
    const Trellis trellis(polynomials);
    if (read_codeword(soft, count, trellis, bits)) return;
    const auto& [first, second] = trellis;
    // Butterflies, in the form that a compiler puts in vector lanes: the states i and i + kHalf
    // lead to 2 i and 2 i + 1.
    constexpr int kHalf = kStates / 2;
    double in_first[4][kHalf], in_second[4][kHalf], score[kStates];
    for (int branch = 0; branch < 4; ++branch) {
        for (int i = 0; i < kHalf; ++i) {
            const int reg = 2 * i + branch % 2 + branch / 2 * kStates;
            in_first[branch][i] = first[reg];
            in_second[branch][i] = second[reg];
        }
    }
    std::fill_n(score, kStates, -1e300);
    score[0] = 0;
    // For each step and new bit, a mask of the butterflies whose upper state won.
    std::vector<std::array<std::uint64_t, 2>> left(count + kMemory);
    for (auto& choices : left) {
        const double a = soft[0], b = soft[1];
        double best[2][kHalf];
        for (int bit = 0; bit < 2; ++bit) {
            std::uint64_t mask = 0;
#pragma GCC unroll 1  // or it is unrolled before it can be vectorised
            for (std::uint64_t i = 0; i < kHalf; ++i) {
                const double lower = score[i] + in_first[bit][i] * a + in_second[bit][i] * b;
                const double upper =
                    score[i + kHalf] + in_first[bit + 2][i] * a + in_second[bit + 2][i] * b;
                mask |= upper > lower ? kBits[i] : 0;
                best[bit][i] = upper > lower ? upper : lower;
            }
            choices[bit] = mask;
        }
        for (int i = 0; i < kHalf; ++i) score[2 * i] = best[0][i], score[2 * i + 1] = best[1][i];
        soft += 2;
    }
    for (int step = count + kMemory - 1, state = 0; step >= 0; --step) {
        if (step < count) bits[step] = state & 1;
        state = (state + kStates * int(left[step][state % 2] >> state / 2 & 1)) / 2;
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
