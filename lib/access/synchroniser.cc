#include "access/synchroniser.h"

#include <algorithm>

namespace blindmimo::random_access {
namespace {

using Eigen::ArrayXd;

constexpr int kCell = 8;               // symbols
constexpr int kWidths[] = {2, 5, 12};  // cells, of the smoothers that follow phase noise
constexpr double kClockSpread = 3e-4;  // of the senders' clocks, rms
// The slope of a raised cosine 1, 2 and 3 symbols before its peak. The roll-off matters little.
constexpr double kSlopes[] = {0.89, -0.32, 0.12};

// By weighted least squares, from `weighted` values. `stiffness` holds the slope back.
ArrayXd line_fit(const ArrayXd& weighted, const ArrayXd& weights, double stiffness = 1e-9) {
    ArrayXd time = ArrayXd::LinSpaced(weights.size(), 0, double(weights.size() - 1));
    const double total = weights.sum() + 1e-9;
    time -= (time * weights).sum() / total;
    const double slope = (time * weighted).sum() / ((time.square() * weights).sum() + stiffness);
    return weighted.sum() / total + slope * time;
}

ArrayXd cell_sums(const ArrayXd& values) {
    ArrayXd sums = ArrayXd::Zero((values.size() + kCell - 1) / kCell);
    for (int t = 0; t < values.size(); ++t) sums[t / kCell] += values[t];
    return sums;
}

// The sum of each one's neighbours, under a bell.
ArrayXd neighbours(const ArrayXd& values, int width) {
    ArrayXd sums = ArrayXd::Zero(values.size());
    for (int lag = 1; lag <= 2 * width && lag < values.size(); ++lag) {
        const double weight = std::exp(-2.0 * lag * lag / (width * width));
        sums.tail(values.size() - lag) += weight * values.head(values.size() - lag);
        sums.head(values.size() - lag) += weight * values.tail(values.size() - lag);
    }
    return sums;
}

// Of each cell, from the sums of its weighted phases and of their weights.
ArrayXd phase_noise(const ArrayXd& sums, const ArrayXd& weights) {
    ArrayXd best = ArrayXd::Zero(sums.size());
    double least = 0.85 * (sums.square() / weights).sum();
    if (least < 0.6 * double(sums.size())) return best;  // no more than the noise explains
    for (const int width : kWidths) {
        const ArrayXd top = neighbours(sums, width), bottom = neighbours(weights, width) + 1e-9;
        if (const double miss = (weights * (sums / weights - top / bottom).square()).sum();
            miss < least) {
            least = miss;
            best = (top + sums) / (bottom + weights);
        }
    }
    return best;
}

}  // namespace

ArrayXd timing_errors(const Decided& run) {
    const Eigen::Index count = run.z.size();
    Eigen::ArrayXcd slope = Eigen::ArrayXcd::Zero(count);
    for (int lag = 1; lag <= 3 && lag < count; ++lag) {
        slope.head(count - lag) += kSlopes[lag - 1] * run.symbols.tail(count - lag);
        slope.tail(count - lag) -= kSlopes[lag - 1] * run.symbols.head(count - lag);
    }
    const ArrayXd errors = ((run.z - run.symbols) * slope.conjugate()).real() * 2 / run.noise_var;
    const ArrayXd weights = slope.abs2() * 2 / run.noise_var;
    return line_fit(errors, weights, 1 / (kClockSpread * kClockSpread)).max(-0.3).min(0.3);
}

ArrayXd carrier_phase(const Decided& run, const ArrayXd& phase) {
    const ArrayXd weights = run.symbols.abs2() * 2 / run.noise_var + 1e-6;
    const ArrayXd weighted =
        phase * weights + (run.z * run.symbols.conjugate()).imag() * 2 / run.noise_var;
    ArrayXd out = line_fit(weighted, weights);
    const ArrayXd noise = phase_noise(cell_sums(weighted - out * weights), cell_sums(weights));
    const int last = int(noise.size()) - 1;
    for (int t = 0; t < out.size(); ++t) {
        const double place = std::clamp((t + 0.5) / kCell - 0.5, 0.0, double(last));
        const int cell = int(place);
        out[t] += noise[cell] + (place - cell) * (noise[std::min(cell + 1, last)] - noise[cell]);
    }
    return out;
}

}  // namespace blindmimo::random_access
