#include "judge.h"

#include <algorithm>
#include <cmath>

namespace blindmimo {
namespace {

// Real radios depart from the model a little, which a long enough block would always prove.
constexpr double kMostSamplesTested = 1000;

double square(double v) {
    return v * v;
}

// Roughly the 99.8th percentile of chi-square.
double chance_limit(double degrees) {
    return degrees + 3 * std::sqrt(2 * degrees) + 4;
}

// Whether the fit beats Gaussian noise of the same covariance by more than its freedom explains.
bool beats_noise(const Scene& scene, const Fit& fit) {
    const int n = scene.model.sources, transmitters = n / scene.model.width();
    const double log_power = scene.power.array().log().sum();
    const double gaussian = -scene.count() / 2.0 * (log_power + n * (1 + std::log(2 * M_PI)));
    // Each column of the channel was picked to the precision of the noise (Occam's factor).
    const double freedom =
        transmitters / 2.0 * (scene.power.array() / fit.noise_var).max(1).log().sum();
    return fit.log_likelihood - gaussian - freedom > 5 + 0.3 * transmitters * n;
}

// The worst departure from the model, where 1 is about the most that chance gives.
double strain(const Scene& scene, const Fit& fit, const Mat& residual) {
    const Model& model = scene.model;
    const int n = model.sources;
    const double k = std::min<double>(scene.count(), kMostSamplesTested);
    const double cells = model.paired ? n * n / 4 : n * (n + 1) / 2;

    const double trace = residual.trace();
    const double uneven_noise = k * (n * std::log(trace / n) - log_abs_det(residual));
    const double dependent_symbols =
        k / 2 * (fit.moments.xx / model.power() - Mat::Identity(n, n)).squaredNorm();
    // A residual made of unmodelled symbols has lighter tails than noise (Mardia's kurtosis).
    const double tails = fit.moments.distance_power / (square(trace) + 2 * residual.squaredNorm());
    const double light_tails = fit.noise_var > 100 * kNoiseFloor
                                   ? square(std::min(tails - 1, 0.0)) * k * n * (n + 2) / 8
                                   : 0;
    double excess_noise = 0;
    if (scene.noise_var >= 0) {
        const double ratio = fit.noise_var / (scene.noise_var + 100 * kNoiseFloor);
        const double error = square(scene.noise_var_error) + 2 / (k * n);
        excess_noise = square(std::max(std::log(ratio), 0.0)) / error;
    }
    return std::max({uneven_noise / chance_limit(cells - 1),
                     dependent_symbols / chance_limit(cells), light_tails / chance_limit(1),
                     excess_noise / chance_limit(1)});
}

// The worst stream's residual after unmixing, over the least that a wrong fit can reach.
// Samples that ignore the grid leave 0.58 level units, less what a short block lets a search
// overfit.
double grid_blur(const Scene& scene, const Fit& fit, const Mat& residual) {
    const int n = scene.model.sources, spare = scene.white.count() - n;
    const Mat unmixer = inverse(fit.channel);
    const Vec variances = (unmixer * residual).cwiseProduct(unmixer).rowwise().sum();
    if (!variances.allFinite()) return INFINITY;
    const double overfit = std::pow(4 * scene.model.levels, -double(n) / spare);
    return std::sqrt(variances.maxCoeff()) / (0.4 * overfit);
}

// With few samples, or a grid that noise half hides, a wrong fit can pass every test. Its mark
// is that many of its own decisions are unsure.
double hidden_doubt(const Scene& scene, double errors) {
    if (scene.count() < 8 * scene.model.sources) return 0.5;
    const double safe = 0.08 * std::pow(std::min(scene.count() / 400.0, 1.0), 1.5);
    const double risk = scene.model.levels == 2 ? 0.05 : 0.15;
    return std::clamp(risk * (errors / safe - 1), 0.0, 0.5);
}

// A smaller constellation fits a larger one's grid, but leaves levels unused.
bool uses_all_levels(const Scene& scene, const Fit& fit) {
    const Vec power = fit.moments.xx.diagonal() / scene.model.power();
    return (power.array() - 1).abs().maxCoeff() < 0.2 + 3 / std::sqrt(scene.white.count());
}

// One direction holds only noise, and decisions stay in doubt however strong the signal is.
bool has_merged_sources(const Scene& scene, const Fit& fit) {
    return scene.power.minCoeff() < 1.3 * fit.noise_var && fit.moments.errors.maxCoeff() > 0.2 &&
           scene.power.maxCoeff() > 100 * scene.model.power() * fit.noise_var;
}

}  // namespace

Verdict judge(const Scene& scene, const Fit& fit) {
    if (!fit.exists()) return {};
    const int n = scene.model.sources;
    const Mat residual = fit.moments.ee + 10 * kNoiseFloor * Mat::Identity(n, n);
    const double blur = grid_blur(scene, fit, residual);
    const double misfit = strain(scene, fit, residual);
    const double errors = fit.moments.errors.mean();
    const double worst_stream = fit.moments.doubt.maxCoeff() / scene.model.power();
    if (!beats_noise(scene, fit)) return {};

    Verdict verdict{Status::ok, 0};
    if (blur > 1 || (misfit > 1 && scene.count() < 25 * n)) {
        verdict.doubt = misfit > 1 ? 1 : hidden_doubt(scene, errors);
    }
    if (blur > 1 ? misfit > 1.3 : !uses_all_levels(scene, fit)) {
        verdict.status = Status::poor_fit;
    } else if (has_merged_sources(scene, fit)) {
        verdict.status = Status::rank_deficient;
    } else if (errors > 0.45 || worst_stream > 0.75) {
        verdict.status = Status::low_snr;
    }
    return verdict;
}

}  // namespace blindmimo
