// A sphere decoder that searches for a vector of samples at once.
#pragma once

#include <limits>

#include "detect/triangle.h"
#include "simd/lanes.h"

namespace blindmimo {

// A path holds the value at each depth. In a tree by points, each transmitter's index follows.
constexpr int kLongestPath = 2 * kMaxSources;

// Every lane visits its own candidates from nearest to farthest (Schnorr-Euchner order), and a
// branch is cut once it is outside the radius in all lanes. Samples mostly agree on which ranks
// are worth a visit, so the lanes share most of the walk.
//
// `Leaves` is called with (path, distance) for each point inside the radius in some lane, and
// returns the radius to go on with.
template <class T>
class SphereDecoder {
public:
    using V = Lanes<T>;
    static constexpr T kFar = std::numeric_limits<T>::max() / 4;

    SphereDecoder(const Tree& tree, const Model& model)
        : tree_(tree), model_(model), depth_(tree.depth), is_binary_(model.levels() == 2) {
        for (int i = 0; i < depth_; ++i) {
            const int source = tree.source[i];
            const Constellation& c = model.of_source(source);
            levels_[i] = c.levels;
            peaks_[i] = T(c.levels - 1);
            Digits& digits = digits_[source >> model.paired];
            if (source % model.width() == 0) digits.high = i;
            if (source % 2 || !c.is_complex) digits.low = i;
            digits.high_weight = c.is_complex ? c.levels / 2 : 0;
            digits.offset = T(c.size() - 1) / 2;
            for (int j = 0; j <= i; ++j) set_lower(i, j, splat(T(tree.lower(i, j))));
        }
        for (int i = 0; i < path_size(); ++i) path_[i] = V{};
    }

    // For a channel that differs from lane to lane.
    void set_lower(int i, int j, V value) {
        lower_[i][j] = value;
        if (i == j) reciprocal_[i] = T(1) / value;
    }

    V lower(int i, int j) const { return lower_[i][j]; }

    // Each label bit's prior LLR, low bit first and in units of distance; or null.
    const V (*priors)[kMaxBits] = nullptr;

    V prior_cost(int transmitter, int point) const {
        V cost{};
        for (int b = 0; priors && b < model_[transmitter].bits(); ++b) {
            const V llr = priors[transmitter][b];
            cost += max(model_[transmitter].labels[point] >> b & 1 ? -llr : llr, V{});
        }
        return cost;
    }

    int path_size() const { return depth_ + (tree_.by_points ? model_.transmitters : 0); }

    // Successive cancellation, which has no branches. Returns whether, in every lane, all other
    // paths are farther than this one by `margin`. On a good channel they mostly are.
    template <class Size>
    [[gnu::always_inline]] bool finds_clear_path(const V* target, Size depth, T margin, V* path,
                                                 V& distance) const {
        if (tree_.by_points) return false;
        V runner_up = splat(kFar);
        distance = V{};
        repeat(depth, [&](int d) __attribute__((always_inline)) {
            V rest = target[d];
            for (int j = 0; j < d; ++j) rest -= lower_[d][j] * path[j];
            path[d] = is_binary_ ? sign(rest) : nearest_level(rest * reciprocal_[d], peaks_[d]);
            const V error = rest - lower_[d][d] * path[d];
            const V other = T(2) * lower_[d][d] - magnitude(error);
            runner_up = min(runner_up, distance + other * other);
            distance += error * error;
        });
        return !any_below(runner_up, distance + margin);
    }

    // Returns the nodes visited. Once that reaches `limit`, no new branch is opened.
    template <class Leaves>
    int run(const V* target, int limit, Leaves& leaves, V radius = splat(kFar)) {
        target_ = target;
        radius_ = radius;
        nodes_ = 0;
        limit_ = limit;
        tree_.by_points || !depth_ ? descend_list(0, V{}, leaves) : descend_grid<0>(V{}, leaves);
        return nodes_;
    }

    // Writes the point indices of a path to column `at` of (transmitters x count) `indices`.
    void write_indices(const V* path, int at, int count, std::uint8_t* indices) const {
        for (int i = 0; i < model_.transmitters; ++i) {
            const Digits& digits = digits_[i];
            const V index = tree_.by_points ? path[depth_ + i]
                                            : path[digits.high] * digits.high_weight +
                                                  path[digits.low] * T(0.5) + digits.offset;
            const auto bytes = to_bytes(convert<std::int32_t>(index));
            std::uint8_t* const out = indices + std::ptrdiff_t(i) * count + at;
            if (count - at >= kLanes<T>) {
                std::memcpy(out, &bytes, sizeof bytes);
            } else {
                std::memcpy(out, &bytes, count - at);
            }
        }
    }

private:
    V rest_at(int depth, int decided) const {
        V rest = target_[depth];
        for (int j = 0; j < decided; ++j) rest -= lower_[depth][j] * path_[j];
        return rest;
    }

    // The levels of a grid come in order by zigzagging around the nearest.
    template <int Depth, class Leaves>
    void descend_grid(V above, Leaves& leaves) {
        const V rest = rest_at(Depth, Depth), centre = rest * reciprocal_[Depth];
        const T peak = peaks_[Depth];
        V level = nearest_level(centre, peak), low = level, high = level;
        for (int rank = 1;; ++rank) {
            const V error = rest - lower_[Depth][Depth] * level;
            const V distance = above + error * error;
            if (!any_below(distance, radius_)) return;
            ++nodes_;
            path_[Depth] = level;
            if (Depth + 1 == depth_) {
                radius_ = leaves(path_, distance);
            } else if constexpr (Depth + 1 < kMaxSources) {
                descend_grid<Depth + 1>(distance, leaves);
            }
            if (rank == levels_[Depth] || nodes_ >= limit_) return;
            const V up = high + T(2), down = low - T(2);
            level = centre + centre > low + high ? up : down;
            level = level > peak ? down : level;
            level = level < -peak ? up : level;
            low = min(low, level);
            high = max(high, level);
        }
    }

    // Any other points are put in order by a selection sort. A distance's lowest bits give way to
    // its point's index, so that one comparison of integers finds both.
    template <class Leaves>
    void descend_list(int depth, V above, Leaves& leaves) {
        using Keys = decltype(V{} < V{});
        if (depth == depth_) {
            radius_ = leaves(path_, above);
            return;
        }
        const int transmitter = tree_.source[depth] >> model_.paired;
        const Constellation& c = model_[transmitter];
        const int size = c.size(), last = depth + c.is_complex;
        const V rest_i = rest_at(depth, depth), rest_q = rest_at(last, depth);
        V distances[kMaxPoints];
        Keys keys[kMaxPoints];
        for (int p = 0; p < size; ++p) {
            const T re = c.points[p].real(), im = c.points[p].imag();
            const V i = rest_i - lower_[depth][depth] * re;
            const V q = rest_q - lower_[last][depth] * re - lower_[last][last] * im;
            const V distance = above + i * i + (c.is_complex ? q * q : V{});
            distances[p] =
                min(priors ? distance + prior_cost(transmitter, p) : distance, splat(kFar));
            keys[p] = (Keys(distances[p]) & -kMaxPoints) | p;
        }
        const Keys none = Keys(splat(2 * kFar));
        Keys previous = Keys{} - 1;
        for (int rank = 0; rank < size && (rank == 0 || nodes_ < limit_); ++rank) {
            Keys next = none;
            for (int p = 0; p < size; ++p) next = min(next, keys[p] > previous ? keys[p] : none);
            previous = next;
            if (!any_below(V(next & -kMaxPoints), radius_)) return;
            const Keys index = next & (kMaxPoints - 1);
            const float* const parts = reinterpret_cast<const float*>(c.points.data());
            nodes_ += 1 + c.is_complex;
            path_[depth] = look_up<T>(parts, index, 2);
            if (c.is_complex) path_[last] = look_up<T>(parts + 1, index, 2);
            path_[depth_ + transmitter] = convert<T>(index);
            const T* const table = reinterpret_cast<const T*>(distances);
            descend_list(last + 1, look_up<T>(table, index, kLanes<T>, 1), leaves);
        }
    }

    // How a grid's index follows from the depths of its I and Q.
    struct Digits {
        int high, low;
        T high_weight, offset;
    } digits_[kMaxSources];
    const Tree& tree_;
    const Model& model_;
    int depth_, levels_[kMaxSources];
    bool is_binary_;
    T peaks_[kMaxSources];
    V lower_[kMaxSources][kMaxSources], reciprocal_[kMaxSources];
    const V* target_ = nullptr;
    V path_[kLongestPath];
    V radius_;
    int nodes_ = 0, limit_ = 0;
};

// Keeps the nearest path.
template <class T>
struct Nearest {
    using V = Lanes<T>;
    int size;
    V distance = splat(SphereDecoder<T>::kFar);
    V path[kLongestPath];

    // The ones make a valid path even if every distance overflows.
    explicit Nearest(int size) : size(size) {
        for (int j = 0; j < size; ++j) path[j] = splat(T(1));
    }

    V operator()(const V* leaf, V reached) {
        for (int j = 0; j < size; ++j) path[j] = reached < distance ? leaf[j] : path[j];
        return distance = min(distance, reached);
    }
};

}  // namespace blindmimo
