#include "equalize/decisions.h"

#include <cmath>

#include "equalize/vectors.h"
#include "model/rows.h"

namespace blindmimo::equalize {
namespace {

constexpr float kSwitchCost = 14;  // nats, for starting or stopping
constexpr float kMostFromOne = 5;  // nats

// ln(v) for normal v > 0, to about five digits.
Floats logarithm(Floats v) {
    const Ints exponent = (Ints(v) - 0x3f3504f3) >> 23;  // leaves 0.71 to 1.41
    const Floats rest = Floats(Ints(v) - exponent * (1 << 23)), s = (rest - 1.f) / (rest + 1.f);
    return convert<float>(exponent) * 0.6931472f + s * (2.f + s * s * 0.6768f);
}

struct Posterior {
    Complexes mean;
    Floats var;
    Floats least, odds;  // the likelihood is odds * exp(-least / noise_var)
};

template <class Size>
[[gnu::always_inline]] inline Posterior on_axis(Floats x, const float* levels, Size size,
                                                float scale) {
    if (size == 2) {
        const Floats gap = magnitude(x) - levels[1];
        const Floats odds = 1.f + exp_minus(magnitude(x), 4 * levels[1] * scale);
        const Floats mean = sign(x) * (2 * levels[1] / odds - levels[1]);
        return {{mean, Floats{}}, levels[1] * levels[1] - mean * mean, gap * gap, odds};
    }
    Floats least = splat(INFINITY), odds{}, first{}, second{};
    for (int i = 0; i < size; ++i) least = min(least, (x - levels[i]) * (x - levels[i]));
    for (int i = 0; i < size; ++i) {
        const Floats gap = x - levels[i], weight = exp_minus(magnitude(gap * gap - least), scale);
        odds += weight;
        first += weight * levels[i];
        second += weight * (levels[i] * levels[i]);
    }
    const Floats share = 1.f / odds, mean = first * share;
    return {{mean, Floats{}}, second * share - mean * mean, least, odds};
}

Posterior on_points(Complexes z, const std::vector<Sample>& points, float scale) {
    Floats least = splat(INFINITY), odds{}, second{};
    Complexes first{};
    for (const Sample point : points) least = min(least, norm(minus(z, repeated(point))));
    for (const Sample point : points) {
        const Floats weight = exp_minus(magnitude(norm(minus(z, repeated(point))) - least), scale);
        odds += weight;
        first = first + repeated(point) * weight;
        second += weight * std::norm(point);
    }
    const Floats share = 1.f / odds;
    return {first * share, second * share - norm(first * share), least, odds};
}

}  // namespace

SoftMeans soft_decisions(const Signal& z, StreamPart part, const float* cycles,
                         const float* weights, float noise_var, const Points& points,
                         Signal& means) {
    const float scale = 1 / noise_var;
    Floats count{}, var{}, noise{}, likelihood{}, power{};
    const auto decide_all = [&](Sample tilt, auto decide) {
        for (int t = part.first; t < part.end; t += kFloats) {
            const Complexes rotation = phasors_of_cycles(load(cycles + t)) * repeated(tilt);
            const Complexes derotated = get(z, part.row, t) * conj(rotation);
            const Posterior p = decide(derotated);
            put(means, part.row, t, p.mean * rotation);
            const Floats weight = load(weights + t), spread = max(p.var, Floats{});
            count += weight;
            var += weight * spread;
            noise += weight * (norm(minus(derotated, p.mean)) + spread);
            likelihood += weight * (logarithm(p.odds) - p.least * scale);
            power += weight * norm(derotated);
        }
    };
    if (points.levels.empty()) {
        decide_all(1, [&](Complexes v) { return on_points(v, points.all, scale); });
    } else {
        with_constant(int(points.levels.size()), [&](auto levels) {
            decide_all(points.tilt, [&](Complexes v) {
                const Posterior i = on_axis(v.re, points.levels.data(), levels, scale);
                const Posterior q = points.is_real
                                        ? Posterior{Complexes{}, Floats{}, v.im * v.im, splat(1.f)}
                                        : on_axis(v.im, points.levels.data(), levels, scale);
                return Posterior{
                    {i.mean.re, q.mean.re}, i.var + q.var, i.least + q.least, i.odds * q.odds};
            });
        });
    }
    const float share = 1 / std::max(sum(count), 1.f);
    const float over_gaussian = (sum(power) * share + 1e-30f) * scale / float(points.all.size());
    return {sum(var) * share, sum(noise) * share,
            sum(likelihood) * share + std::log(over_gaussian) + 1};
}

bool find_presence(const Signal& z, int row, float noise_var, const Points& points,
                   float* present) {
    float faintest = 1;
    for (const Sample point : points.all) faintest = std::min(faintest, std::norm(point));
    const float quiet = std::max(noise_var, faintest / 10);
    const float slope = 1 / quiet - 1 / (1 + quiet), offset = std::log(1 + 1 / quiet);
    const int count = z.count();
    Samples row_of_favour(1, whole_cells(count) + 2 * kCell);  // with a cell of zeros on each side
    float* const favour = row_of_favour[0] + kCell;
    std::fill_n(favour - kCell, kCell, 0.f);
    std::fill(favour + count, favour + whole_cells(count), 0.f);
    for (int t = 0; t < count; t += kFloats)
        store(favour + t, min(norm(get(z, row, t)) * slope - offset, splat(kMostFromOne)));
    Floats least{};
    for (int t = 0; t < count; t += kFloats) least = min(least, moving_sum(favour + t, 8));
    if (!any_below(least, splat(-kSwitchCost / 4))) {
        std::fill_n(present, count, 1.f);
        return true;
    }
    float lead = kSwitchCost / 2;  // of the best path that is on over the best that is off
    for (int t = 0; t < count; ++t)
        favour[t] = lead = std::min(std::max(lead, -kSwitchCost), kSwitchCost) + favour[t];
    // Going back, the state holds until one path has led by more than a switch costs.
    bool on = lead > -kSwitchCost / 2, throughout = true;
    for (int t = count - 1; t >= 0; --t) {
        if (std::abs(favour[t]) > kSwitchCost) on = favour[t] > 0;
        present[t] = on;
        throughout &= on;
    }
    return throughout;
}

}  // namespace blindmimo::equalize
