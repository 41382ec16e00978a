// A sphere decoder that searches for a vector of samples at once.
#pragma once

#include <limits>

#include "matrix.h"
#include "simd/lanes.h"

namespace blindmimo {

// Every lane visits its own levels from nearest to farthest (Schnorr-Euchner order), and a
// branch is cut once it is outside the radius in all lanes. Samples mostly agree on which
// *ranks* are worth a visit, so the lanes share most of the walk. On a small tree this is
// plain enumeration, less the points that cannot win.
//
// `Leaves` is called with (levels, distance) for each point inside the radius in some lane,
// and returns the radius to go on with. `Entry` is a vector if each lane has its own channel.
template <class T, class Entry = T>
class TreeSearch {
public:
    using V = Lanes<T>;
    static constexpr T kFar = std::numeric_limits<T>::max() / 4;

    template <class Lower>
    TreeSearch(const Lower& lower, int levels) : depth_(lower.rows()), levels_(levels) {
        for (int i = 0; i < depth_; ++i) {
            reciprocal_[i] = Entry(1.f / lower(i, i));
            for (int j = 0; j <= i; ++j) lower_[i][j] = Entry(lower(i, j));
        }
    }

    // Returns the nodes visited. Once that reaches `limit`, no new branch is opened.
    template <class Leaves>
    int run(const V* target, int limit, Leaves& leaves, V radius = splat(kFar)) {
        target_ = target;
        radius_ = radius;
        nodes_ = 0;
        limit_ = limit;
        descend<0>(V{}, leaves);
        return nodes_;
    }

private:
    template <int Depth, class Leaves>
    void descend(V above, Leaves& leaves) {
        V rest = target_[Depth];
        for (int j = 0; j < Depth; ++j) rest -= lower_[Depth][j] * path_[j];
        const V centre = rest * reciprocal_[Depth];
        const T peak = T(levels_ - 1);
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
                descend<Depth + 1>(distance, leaves);
            }
            if (rank == levels_ || nodes_ >= limit_) return;
            const V up = high + T(2), down = low - T(2);
            level = centre + centre > low + high ? up : down;
            level = level > peak ? down : level;
            level = level < -peak ? up : level;
            low = min(low, level);
            high = max(high, level);
        }
    }

    int depth_, levels_;
    Entry lower_[kMaxSources][kMaxSources];
    Entry reciprocal_[kMaxSources];
    const V* target_ = nullptr;
    V path_[kMaxSources];
    V radius_;
    int nodes_ = 0, limit_ = 0;
};

// Keeps the nearest point.
template <class T>
struct Nearest {
    using V = Lanes<T>;
    int depth;
    V distance = splat(TreeSearch<T>::kFar);
    V levels[kMaxSources];

    explicit Nearest(int depth) : depth(depth) {
        for (int j = 0; j < depth; ++j) levels[j] = splat(T(1));
    }

    V operator()(const V* path, V reached) {
        for (int j = 0; j < depth; ++j) levels[j] = reached < distance ? path[j] : levels[j];
        return distance = min(distance, reached);
    }
};

}  // namespace blindmimo
