// Exhaustive search of a tree whose levels are all -1 or 1, as with BPSK and QPSK. On a small tree,
// or in much noise, that costs less than a sphere decoder's mispredicted branches.
#pragma once

#include "detect/sphere_decoder.h"

namespace blindmimo {

// Subtrees of this height are unrolled, and fit in the registers.
constexpr int kUnrolledHeight = 4;

// A path's number has a binary digit for each depth, the first depth's highest. 1 stands for +1.
template <class T, int N>
class SignTree {
public:
    using V = Lanes<T>;

    explicit SignTree(const SphereDecoder<T>& search) : search_(search) {}

    // Writes the nearest path and returns its distance. `all`, if given, gets every path's.
    template <class Distances = std::nullptr_t>
    V run(const V* target, V* path, Distances all = nullptr) const {
        const Best best = descend<0>(target, V{}, all, 0);
        const auto digits = convert<std::int32_t>(best.number);
        for (int d = 0; d < N; ++d) path[d] = convert<T>(2 * (digits >> (N - 1 - d) & 1) - 1);
        return best.distance;
    }

private:
    struct Best {
        V distance, number;
    };

    template <int Depth, class Distances>
    [[gnu::always_inline]] Best descend(const V* rest, V above, Distances all, int first) const {
        if constexpr (Depth == N) {
            if constexpr (std::is_pointer_v<Distances>) all[first] = above;
            return {above, V{}};
        } else {
            constexpr int kHalf = 1 << (N - 1 - Depth);
            const Best low = branch<Depth>(rest, above, T(-1), all, first);
            const Best high = branch<Depth>(rest, above, T(1), all, first + kHalf);
            return {min(high.distance, low.distance),
                    high.distance < low.distance ? high.number + T(kHalf) : low.number};
        }
    }

    template <int Depth, class Distances>
    [[gnu::always_inline]] Best branch(const V* rest, V above, T level, Distances all,
                                       int first) const {
        V next[N];
#pragma GCC unroll 8
        for (int i = Depth; i < N; ++i) next[i] = rest[i] - level * search_.lower(i, Depth);
        above += next[Depth] * next[Depth];
        if constexpr (N - 1 - Depth == kUnrolledHeight) {
            return subtree(next, above, all, first);
        } else {
            return descend<Depth + 1>(next, above, all, first);
        }
    }

    template <class Distances>
    [[gnu::noinline]] Best subtree(const V* rest, V above, Distances all, int first) const {
        return descend<N - kUnrolledHeight>(rest, above, all, first);
    }

    const SphereDecoder<T>& search_;
};

// Sums over the paths of a tree of height K, each weighted by its likelihood over the nearest's.
template <int K>
struct SignSums {
    // Of digit i - 1 times digit j - 1 as signs, for j < i. Place 0 stands for the constant 1, and
    // of[0][0] is the total weight.
    Floats of[K + 1][K + 1];
    Floats excess, excess_power;  // of the distance beyond the nearest's, and of its square

    // `nats` is what a unit of distance costs.
    [[gnu::always_inline]] SignSums(const Floats* distances, Floats nearest, float nats) {
        if constexpr (K == 0) {
            const Floats beyond = *distances - nearest;
            of[0][0] = exp_minus(beyond, nats);
            excess = of[0][0] * beyond;
            excess_power = excess * beyond;
        } else {
            const auto low = half(distances, nearest, nats);
            const auto high = half(distances + (1 << (K - 1)), nearest, nats);
            of[0][0] = high.of[0][0] + low.of[0][0];
            excess = high.excess + low.excess;
            excess_power = high.excess_power + low.excess_power;
#pragma GCC unroll 8
            for (int i = 0; i < K; ++i) {
                of[K][i] = high.of[i][0] - low.of[i][0];
#pragma GCC unroll 8
                for (int j = 0; j < i; ++j) of[i][j] = high.of[i][j] + low.of[i][j];
            }
        }
    }

private:
    [[gnu::always_inline]] static auto half(const Floats* distances, Floats nearest, float nats) {
        if constexpr (K - 1 == kUnrolledHeight) {
            return subtree(distances, nearest, nats);
        } else {
            return SignSums<K - 1>(distances, nearest, nats);
        }
    }

    [[gnu::noinline]] static auto subtree(const Floats* distances, Floats nearest, float nats) {
        return SignSums<K - 1>(distances, nearest, nats);
    }
};

}  // namespace blindmimo
