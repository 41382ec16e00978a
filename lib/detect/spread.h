// How the posterior of the symbols spreads around the nearest path.
#pragma once

#include <utility>

#include "detect/sign_tree.h"

namespace blindmimo {

constexpr int kMaxLeaves = 256;
// Points less likely than the nearest by this many nats are left out.
constexpr float kNatsKept = 7;

// The paths that are nearly as likely as the nearest, as in a list sphere decoder.
struct CandidateList {
    Nearest<float> nearest;
    float margin;
    Floats* leaves;  // for each, its distance and then its path
    int stride;
    int count = 0;

    Floats* path(int leaf) const { return leaves + leaf * stride + 1; }
    Floats distance(int leaf) const { return path(leaf)[-1]; }

    Floats operator()(const Floats* reached, Floats distance) {
        const Floats radius = nearest(reached, distance);
        if (count == kMaxLeaves) return radius;
        Floats* const leaf = path(count++);
        for (int j = 0; j < nearest.size; ++j) leaf[j] = reached[j];
        leaf[-1] = distance;
        return radius + margin;
    }

    // Each candidate's likelihood over the nearest's. Returns their sum.
    Floats weigh(Floats* weights) const {
        Floats total{};
        for (int l = 0; l < count; ++l)
            total += weights[l] = exp_minus(distance(l) - nearest.distance, kNatsKept / margin);
        return max(total, splat(1.f));  // a full list may lack the nearest point
    }
};

// Sums over weighted paths, of how each departs from the nearest.
template <int N>
struct PathSums {
    Floats total{}, excess{}, excess_power{}, first[N]{}, errors[N]{}, second[N][N]{};

    [[gnu::always_inline]] void add(Floats weight, const Floats* step, const Floats* wrong,
                                    Floats beyond) {
        total += weight;
        excess += weight * beyond;
        excess_power += weight * beyond * beyond;
#pragma GCC unroll 8
        for (int i = 0; i < N; ++i) {
            first[i] += weight * step[i];
            errors[i] += weight * wrong[i];
            for (int j = 0; j <= i; ++j) second[i][j] += weight * step[i] * step[j];
        }
    }
};

// Running sums, lane by lane. `closest` is the nearest path's distance, with the energy that no
// symbol reaches, and `live` is 0 in the lanes of padding.
class Spread {
public:
    explicit Spread(int n) {
        for (int i = 0; i < n; ++i) {
            errors[i] = Floats{};
            for (int j = 0; j <= i; ++j) covariance[i][j] = Floats{};
        }
    }

    // Moves `mean` from the nearest path to the posterior mean.
    template <class Size>
    void add(const CandidateList& list, Size sources, Floats closest, Floats live, Floats* mean) {
        const int n = sources;
        Floats weights[kMaxLeaves];
        const Floats share = note_mass(list.weigh(weights), live);
        Floats shift[kMaxSources], step[kMaxSources];
        for (int i = 0; i < n; ++i) shift[i] = Floats{};
        for (int l = 0; l < list.count; ++l) {
            const Floats weight = weights[l] * share;
            const Floats beyond = list.distance(l) - list.nearest.distance;
            const Floats* const path = list.path(l);
            distance_power += weight * beyond * (beyond + 2.f * closest);
            excess += weight * beyond;
            for (int i = 0; i < n; ++i) step[i] = path[i] - mean[i];
#pragma GCC unroll 8
            for (int i = 0; i < n; ++i) {
                const Floats weighted = weight * step[i];
                shift[i] += weighted;
                errors[i] += magnitude(step[i]) > 0.01f ? weight : Floats{};
                for (int j = 0; j <= i; ++j) covariance[i][j] += weighted * step[j];
            }
        }
        for (int i = 0; i < n; ++i) {
            mean[i] += shift[i];
            for (int j = 0; j <= i; ++j) covariance[i][j] -= shift[i] * shift[j];
        }
    }

    // The same from sums over paths. If there are `phasors`, one for each pair of depths, the
    // covariance is that of the rotated symbols; the mean is not.
    template <int N>
    [[gnu::always_inline]] void add(const PathSums<N>& sums, const Complexes* phasors,
                                    Floats closest, Floats live, Floats* mean) {
        const Floats share = note_mass(sums.total, live);
        excess += share * sums.excess;
        distance_power += share * (sums.excess_power + 2.f * closest * sums.excess);
        for (int i = 0; i < N; ++i) {
            mean[i] += share * sums.first[i];
            errors[i] += share * sums.errors[i];
        }
        add_covariance<N>(phasors, [&](int i, int j) {
            return share * (sums.second[i][j] - share * sums.first[i] * sums.first[j]);
        });
    }

    // The same from all the paths of a SignTree. With `phasors`, an error on either axis counts for
    // both.
    template <int N>
    [[gnu::always_inline]] void add(const SignSums<N>& sums, const Complexes* phasors,
                                    Floats closest, Floats live, Floats* mean) {
        const Floats share = note_mass(sums.of[0][0], live);
        excess += share * sums.excess;
        distance_power += share * (sums.excess_power + 2.f * closest * sums.excess);
        Floats nearest[N];
        for (int i = 0; i < N; ++i) nearest[i] = std::exchange(mean[i], share * sums.of[N - i][0]);
        const auto moment = [&](int i, int j) { return share * sums.of[N - j][N - i]; };
        add_covariance<N>(phasors, [&](int i, int j) {
            return (i == j ? live : moment(i, j)) - mean[i] * mean[j];
        });
        if (!phasors) {
            for (int i = 0; i < N; ++i) errors[i] += 0.5f * (live - nearest[i] * mean[i]);
            return;
        }
#pragma GCC unroll 4
        for (int i = 0, q = 1; i < N; i += 2, q += 2) {
            const Floats right = live + nearest[i] * mean[i] + nearest[q] * mean[q] +
                                 nearest[i] * nearest[q] * moment(q, i);
            for (const int part : {i, q}) errors[part] += live - 0.25f * right;
        }
    }

    // The sum over samples of log(total weight / the nearest point's weight).
    double log_mass() {
        constexpr int kFloats = kLanes<float>;
        // Each lane holds less than 1e30, so eight of them fit in a double.
        for (int start = 0; start < kFloats; start += 8) {
            double product = 1;
            for (int i = start; i < std::min(start + 8, kFloats); ++i) product *= mass_[i];
            log_mass_ += std::log(product);
        }
        mass_ = splat(1.f);
        return log_mass_;
    }

    Floats covariance[kMaxSources][kMaxSources], errors[kMaxSources], distance_power{}, excess{};

private:
    // `central(i, j)` is one vector's covariance before the rotation, for j <= i.
    template <int N, class Central>
    [[gnu::always_inline]] void add_covariance(const Complexes* phasors, Central central) {
        if (!phasors) {
#pragma GCC unroll 8
            for (int i = 0; i < N; ++i) {
                for (int j = 0; j <= i; ++j) covariance[i][j] += central(i, j);
            }
            return;
        }
#pragma GCC unroll 4
        for (int i = 0, q = 1; i < N; i += 2, q += 2) {
            const Floats variance = 0.5f * (central(i, i) + central(q, q));
            for (const int part : {i, q}) covariance[part][part] += variance;
            // Only the complex part of a covariance is ever used.
            for (int j = 0; j < i; j += 2) {
                const Complexes cell = Complexes{central(i, j) + central(q, j + 1),
                                                 central(q, j) - central(i, j + 1)} *
                                       phasors[i / 2] * conj(phasors[j / 2]);
                covariance[i][j] += cell.re;
                covariance[q][j] += cell.im;
            }
        }
    }

    // Returns the factor that makes the weights probabilities. Multiplying the totals defers the
    // logarithm until the product nears overflow.
    Floats note_mass(Floats total, Floats live) {
        mass_ *= live > 0 ? total : splat(1.f);
        if (any_below(splat(1e27f), mass_)) log_mass();
        return live / total;
    }

    Floats mass_ = splat(1.f);
    double log_mass_ = 0;
};

}  // namespace blindmimo
