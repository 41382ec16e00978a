#include "sync/timing_error.h"

namespace blindmimo {
namespace {

using Eigen::ArrayXd;

constexpr double kClockSpread = 3e-4;  // rms; the prior that keeps a short run's drift small
constexpr double kLinear = 0.3;        // symbols; the detector's S-curve bends over beyond this
// The slope of a raised cosine 1, 2 and 3 symbols before its peak. The roll-off matters little.
constexpr double kSlopes[] = {0.89, -0.32, 0.12};

// By weighted least squares, from `weighted` values. `stiffness` holds the slope back.
ArrayXd line_fit(const ArrayXd& weighted, const ArrayXd& weights, double stiffness) {
    ArrayXd time = ArrayXd::LinSpaced(weights.size(), 0, double(weights.size() - 1));
    const double total = weights.sum() + 1e-9;
    time -= (time * weights).sum() / total;
    const double slope = (time * weighted).sum() / ((time.square() * weights).sum() + stiffness);
    return weighted.sum() / total + slope * time;
}

}  // namespace

ArrayXd timing_errors(const Eigen::ArrayXcd& z, const Eigen::ArrayXcd& symbols,
                      const ArrayXd& noise_var) {
    const Eigen::Index count = z.size();
    Eigen::ArrayXcd slope = Eigen::ArrayXcd::Zero(count);
    for (int lag = 1; lag <= 3 && lag < count; ++lag) {
        slope.head(count - lag) += kSlopes[lag - 1] * symbols.tail(count - lag);
        slope.tail(count - lag) -= kSlopes[lag - 1] * symbols.head(count - lag);
    }
    const ArrayXd errors = ((z - symbols) * slope.conjugate()).real() * 2 / noise_var;
    const ArrayXd weights = slope.abs2() * 2 / noise_var;
    return line_fit(errors, weights, 1 / (kClockSpread * kClockSpread)).max(-kLinear).min(kLinear);
}

}  // namespace blindmimo
