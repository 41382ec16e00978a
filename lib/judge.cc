#include "judge.h"

#include <algorithm>
#include <cmath>

namespace blindmimo {
namespace {

double square(double v) {
    return v * v;
}

// A chi-square statistic over roughly its 99.8th percentile.
double against_chance(double statistic, double degrees) {
    return statistic / (degrees + 3 * std::sqrt(2 * degrees) + 4);
}

// Real radios depart from the model a little, which a long block would always prove.
double tested(int count) {
    return std::min(count, 1000);
}

// The free entries of a covariance.
double cells(int size, const Model& model) {
    return model.paired ? size * size / 4 : size * (size + 1) / 2;
}

// The tests of one fit.
class Examination {
public:
    Examination(const Scene& scene, const Fit& fit)
        : scene_(scene),
          fit_(fit),
          n_(scene.model.sources),
          tested_(tested(scene.count())),
          residual_(fit.whitened(fit.moments.ee) + 10 * kNoiseFloor * Mat::Identity(n_, n_)) {}

    // Nats by which the fit beats Gaussian noise of the same covariance, less what a search
    // over that many parameters can find in noise.
    double evidence() const {
        const int transmitters = n_ / scene_.model.width();
        const double log_power = scene_.power.array().log().sum();
        const double gaussian = -scene_.count() / 2.0 * (log_power + n_ * (1 + std::log(2 * M_PI)));
        // Each column of the channel was picked to the precision of the noise (Occam's factor).
        const double precision = (scene_.power.array() / fit_.noise_var).max(1.0).log().sum() / 2;
        const double luck =
            5 + 0.3 * transmitters * n_ + (fit_.coloured() ? cells(n_, scene_.model) : 0);
        return fit_.log_likelihood - gaussian - transmitters * precision - luck;
    }

    // Against white noise of the level that is known, if any is.
    double noise_strain() const {
        if (fit_.coloured()) return 0;
        return std::max(colour_strain(residual_, scene_.count(), scene_.model), excess_noise());
    }

    double other_strain() const {
        return std::max(dependence_strain(fit_.moments.xx, scene_.count(), scene_.model),
                        light_tails());
    }

    // The worst stream's residual after unmixing, over the least that a wrong fit can reach.
    // Samples that ignore the grid leave 0.58 level units, less what a search can overfit.
    double blur() const {
        const Mat unmixer = inverse(fit_.channel);
        const Vec variances = (unmixer * fit_.moments.ee).cwiseProduct(unmixer).rowwise().sum();
        if (!variances.allFinite()) return INFINITY;
        const double spare = scene_.white.count() - n_;
        const double overfit = std::pow(4 * scene_.model.levels, -n_ / spare);
        return std::sqrt(std::max(variances.maxCoeff(), 0.0)) / (0.4 * overfit);
    }

    // With few samples, or a grid that noise half hides, a wrong fit can pass every test. Its
    // mark is that many of its own decisions are unsure.
    double hidden_doubt() const {
        if (scene_.count() < 8 * n_) return 0.5;
        const double safe = 0.08 * std::pow(std::min(scene_.count() / 400.0, 1.0), 1.5);
        const double risk = scene_.model.levels == 2 ? 0.05 : 0.15;
        return std::clamp(risk * (fit_.moments.errors.mean() / safe - 1), 0.0, 0.5);
    }

    // A smaller constellation fits a larger one's grid, but leaves levels unused.
    bool uses_all_levels() const {
        const Vec power = fit_.moments.xx.diagonal() / scene_.model.power();
        return (power.array() - 1).abs().maxCoeff() < 0.2 + 3 / std::sqrt(scene_.white.count());
    }

    // One direction holds only noise, and decisions stay in doubt however strong the signal is.
    bool has_merged_sources() const {
        return scene_.power.minCoeff() < 1.3 * fit_.noise_var &&
               fit_.moments.errors.maxCoeff() > 0.1 &&
               scene_.power.maxCoeff() > 100 * scene_.model.power() * fit_.noise_var;
    }

    bool is_buried(double evidence) const {
        // Any samples that fill a box beat noise by this much, whether or not they lie on a grid.
        constexpr double kBoxNats = 0.176;
        const bool only_a_box =
            scene_.model.levels > 4 && evidence < kBoxNats * n_ * scene_.count();
        return only_a_box || fit_.moments.errors.mean() > 0.45 ||
               fit_.moments.doubt.maxCoeff() > 0.75 * scene_.model.power();
    }

private:
    // A residual made of unmodelled symbols has lighter tails than noise (Mardia's kurtosis).
    double light_tails() const {
        if (fit_.noise_var < 100 * kNoiseFloor) return 0;
        const double gaussian = square(residual_.trace()) + 2 * residual_.squaredNorm();
        const double deficit = std::max(1 - fit_.moments.distance_power / gaussian, 0.0);
        return against_chance(square(deficit) * tested_ * n_ * (n_ + 2) / 8, 1);
    }

    double excess_noise() const {
        if (scene_.noise_var < 0) return 0;
        const double ratio = fit_.noise_var / (scene_.noise_var + 100 * kNoiseFloor);
        const double variance = square(scene_.noise_var_error) + 2 / (tested_ * n_);
        return against_chance(square(std::max(std::log(ratio), 0.0)) / variance, 1);
    }

    const Scene& scene_;
    const Fit& fit_;
    int n_;
    double tested_;
    Mat residual_;
};

}  // namespace

double colour_strain(const Mat& residual, int count, const Model& model) {
    const int n = residual.rows();
    const double spread = n * std::log(residual.trace() / n) - log_abs_det(residual);
    return against_chance(tested(count) * spread, cells(n, model) - 1);
}

double dependence_strain(const Mat& xx, int count, const Model& model) {
    const Mat excess = xx / model.power() - Mat::Identity(xx.rows(), xx.rows());
    return against_chance(tested(count) / 2 * excess.squaredNorm(), cells(xx.rows(), model));
}

bool is_smooth(const std::uint8_t* levels, int count, const Model& model) {
    constexpr int kLongest = 400;
    // Independent symbols change by twice their power, but a few of them may not, by chance.
    const double least = std::min(0.8, (count - 11) / 30.0);
    for (int row = 0; row < model.sources; ++row, levels += count) {
        int power = 0, change = 0;
        const std::int16_t peak = model.peak();
        for (int i = 1; i < std::min(count, kLongest); ++i) {
            const std::int16_t level = 2 * levels[i] - peak, step = 2 * (levels[i] - levels[i - 1]);
            power += level * level;
            change += step * step;
        }
        if (change < least * power) return true;
    }
    return false;
}

bool skips_a_level(const std::uint8_t* levels, int count, const Model& model) {
    // Below this many samples a level, chance alone could skip one.
    if (model.levels == 2 || count * model.width() < 16 * model.levels) return false;
    const std::uint32_t all = ~0u >> (32 - model.levels);
    for (int row = 0; row < model.sources; row += model.width()) {
        const std::uint8_t* const first = levels + std::ptrdiff_t(row) * count;
        std::uint32_t seen = 0;
        for (int i = 0; i < count * model.width() && seen != all; ++i) seen |= 1u << first[i];
        if (seen != all) return true;
    }
    return false;
}

Verdict judge(const Scene& scene, const Fit& fit) {
    if (!fit.exists()) return {};
    const Examination exam(scene, fit);
    const double evidence = exam.evidence(), uneven = exam.noise_strain();
    if (!(evidence > 0)) return {Status::no_signal, 1, uneven > 1};

    double strain = std::max(uneven, exam.other_strain());
    const bool is_short = scene.count() < 25 * scene.model.sources;
    // Coloured noise can absorb a stream that was never separated, so each must be sure of
    // itself. On a short block, a search can bring such a stream quite near to a fine grid.
    const bool may_overfit = fit.coloured() && is_short && scene.model.levels > 2;
    const bool on_grid = exam.blur() < (may_overfit ? 0.7 : 1);
    if (fit.coloured()) strain = std::max(strain, fit.moments.errors.maxCoeff() / 0.06);
    if (may_overfit && !on_grid) strain = INFINITY;

    Verdict verdict{Status::ok, 0, uneven > 1, on_grid};
    if (strain > 1 && (!on_grid || is_short)) {
        verdict.doubt = 1;
    } else if (!on_grid) {
        verdict.doubt = exam.hidden_doubt();
    }
    if (on_grid ? !exam.uses_all_levels() : strain > 1.3) {
        verdict.status = Status::poor_fit;
    } else if (exam.has_merged_sources()) {
        verdict.status = Status::rank_deficient;
    } else if (!on_grid && exam.is_buried(evidence)) {
        verdict.status = Status::low_snr;
    }
    return verdict;
}

}  // namespace blindmimo
