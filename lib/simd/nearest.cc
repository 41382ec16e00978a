#include "simd/nearest.h"

#include "blindmimo/checkpoint.h"
#include "simd/lane_channel.h"

namespace blindmimo {
namespace {

// Writes at most `room` of the lanes.
template <class V>
void store_bytes(V whole_numbers, int room, std::uint8_t* out) {
    const auto bytes = convert<std::uint8_t>(whole_numbers);
    if (room >= int(sizeof bytes)) {
        std::memcpy(out, &bytes, sizeof bytes);
    } else {
        for (int i = 0; i < room; ++i) out[i] = bytes[i];
    }
}

// As indices from 0.
template <class T>
void store_levels(Lanes<T> levels, const Model& model, int room, std::uint8_t* out) {
    store_bytes(convert<std::int32_t>((levels + T(model.peak())) / 2), room, out);
}

// On the smallest trees, trying every path costs less than a search's wrongly guessed branches.
template <class T, int N>
struct SignTree {
    using V = Lanes<T>;
    T lower[N][N];
    V distance, signs;  // of the best path; each depth's sign is a binary digit

    template <int Depth>
    [[gnu::always_inline]] void descend(const V (&rest)[N], V above, T path) {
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

template <class T, int N>
bool enumerate_signs(const Rows<T>& targets, const Mat& lower, const int* order,
                     std::uint8_t* levels) {
    const int count = targets.count();
    SignTree<T, N> tree;
    for (int i = 0; i < N * N; ++i) tree.lower[i / N][i % N] = T(lower(i / N, i % N));
    for (int at = 0; at < count; at += kLanes<T>) {
        Lanes<T> target[N];
        for (int j = 0; j < N; ++j) target[j] = load(targets[j] + at);
        tree.distance = splat(TreeSearch<T>::kFar);
        tree.signs = Lanes<T>{};
        tree.template descend<0>(target, Lanes<T>{}, 0);
        const auto digits = convert<std::int32_t>(tree.signs);
        for (int j = 0; j < N; ++j) {
            store_bytes(digits >> j & 1, count - at,
                        levels + std::ptrdiff_t(order[j]) * count + at);
        }
    }
    return true;
}

}  // namespace

template <class T>
bool nearest_points(const Rows<T>& targets, const Mat& lower, const int* order, const Model& model,
                    int node_limit, std::uint8_t* levels) {
    const int n = model.sources, count = targets.count();
    if (model.levels == 2 && n == 4) return enumerate_signs<T, 4>(targets, lower, order, levels);
    if (model.levels == 2 && n == 2) return enumerate_signs<T, 2>(targets, lower, order, levels);
    TreeSearch<T> search(lower, model.levels);
    Pacer pacer;
    bool exact = true;
    for (int at = 0; at < count; at += kLanes<T>) {
        Lanes<T> target[kMaxSources];
        for (int j = 0; j < n; ++j) target[j] = load(targets[j] + at);
        Nearest<T> nearest(n);
        const int nodes = search.run(target, node_limit, nearest);
        exact &= nodes < node_limit;
        pacer.count(nodes);
        for (int j = 0; j < n; ++j) {
            store_levels<T>(nearest.levels[j], model, count - at,
                            levels + std::ptrdiff_t(order[j]) * count + at);
        }
    }
    return exact;
}

template bool nearest_points(const Rows<float>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);
template bool nearest_points(const Rows<double>&, const Mat&, const int*, const Model&, int,
                             std::uint8_t*);

void nearest_turned_points(const Samples& samples, const Mat& channel, const Samples& turns,
                           const Model& model, int node_limit, std::uint8_t* levels) {
    const int count = samples.count();
    LaneChannel lanes(channel, &turns, model);
    Pacer pacer;
    for (int at = 0; at < count; at += kLanes<float>) {
        Floats vector[kMaxSources], target[kMaxSources];
        load_samples(samples, at, vector);
        lanes.move_to(at);
        lanes.aim(vector, target);
        Nearest<float> nearest(lanes.rows());
        pacer.count(LaneSearch(lanes, model.levels).run(target, node_limit, nearest));
        for (int d = 0; d < lanes.rows(); ++d) {
            const std::ptrdiff_t row = lanes.source_at(d) / (model.in_phase_only ? 2 : 1);
            store_levels<float>(nearest.levels[d], model, count - at, levels + row * count + at);
        }
    }
}

}  // namespace blindmimo
