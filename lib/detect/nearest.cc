// Hard decisions.
#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"

namespace blindmimo {
namespace {

// On the smallest trees, trying every path costs less than a search's mispredicted branches.
template <class T, int N>
struct SignTree {
    using V = Lanes<T>;
    T lower[N][N];
    V distance, signs;  // of the best path; each depth's sign is a binary digit

    explicit SignTree(const Tree& tree) {
        for (int i = 0; i < N * N; ++i) lower[i / N][i % N] = T(tree.lower(i / N, i % N));
    }

    // Replaces the target by the nearest path.
    void run(V* target) {
        distance = splat(SphereDecoder<T>::kFar);
        signs = V{};
        descend<0>(target, V{}, 0);
        const auto digits = convert<std::int32_t>(signs);
        for (int j = 0; j < N; ++j) target[j] = convert<T>(2 * (digits >> j & 1) - 1);
    }

    template <int Depth>
    [[gnu::always_inline]] void descend(const V* rest, V above, T path) {
        if constexpr (Depth == N - 1) {
            const V error = magnitude(rest[Depth]) - lower[Depth][Depth];
            const V reached = above + error * error;
            signs = reached < distance
                        ? (rest[Depth] > 0 ? splat(path + (1 << Depth)) : splat(path))
                        : signs;
            distance = min(distance, reached);
        } else {
#pragma GCC unroll 2
            for (const T level : {T(-1), T(1)}) {
                V next[N];
                for (int i = Depth; i < N; ++i) next[i] = rest[i] - level * lower[i][Depth];
                descend<Depth + 1>(next, above + next[Depth] * next[Depth],
                                   path + (level > 0) * (1 << Depth));
            }
        }
    }
};

// `aim(at, target)` fills in the target of each vector.
template <class T, class Aim>
SearchCost decide_all(SphereDecoder<T>& search, const Tree& tree, bool by_signs, int count,
                      int node_limit, Aim aim, std::uint8_t* indices) {
    Lanes<T> target[kMaxSources];
    const auto enumerate = [&](auto signs) {
        for (int at = 0; at < count; at += kLanes<T>) {
            aim(at, target);
            signs.run(target);
            search.write_indices(target, at, count, indices);
        }
        return SearchCost{double(count) * tree.depth};
    };
    if (by_signs && tree.depth == 4) return enumerate(SignTree<T, 4>(tree));
    if (by_signs && tree.depth == 2) return enumerate(SignTree<T, 2>(tree));
    Pacer pacer;
    SearchCost cost;
    for (int at = 0; at < count; at += kLanes<T>) {
        aim(at, target);
        Nearest<T> nearest(search.path_size());
        const int nodes = search.run(target, node_limit, nearest);
        cost.exact &= nodes < node_limit;
        cost.nodes += nodes * kLanes<T>;
        pacer.count(nodes);
        search.write_indices(nearest.path, at, count, indices);
    }
    return cost;
}

}  // namespace

SearchCost Detector::decide(const Channel& channel, double noise_var, std::uint8_t* indices) const {
    LaneChannel lanes(*this, channel, noise_var);
    const bool by_signs = model_.levels() == 2 && !priors_ && !channel.model().varies();
    const auto aim = [&](int at, Floats* target) {
        lanes.move_to(at, target);
        lanes.aim(target);
    };
    return decide_all(lanes.search, lanes.tree, by_signs, samples_.count(), node_limit_, aim,
                      indices);
}

SearchCost decide_exactly(const Rows<double>& targets, const Tree& tree, const Model& model,
                          int node_limit, std::uint8_t* indices) {
    SphereDecoder<double> search(tree, model);
    const auto aim = [&](int at, Lanes<double>* target) {
        for (int d = 0; d < tree.depth; ++d) target[d] = load(targets[d] + at);
    };
    return decide_all(search, tree, model.levels() == 2, targets.count(), node_limit, aim, indices);
}

}  // namespace blindmimo
