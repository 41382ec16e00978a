#include "validate/fit_tests.h"

#include <numeric>

#include "validate/thresholds.h"

namespace blindmimo {
namespace {

double square(double v) {
    return v * v;
}

// The free entries of a covariance.
double cells(int size, const Model& model) {
    return model.paired ? size * size / 4 : size * (size + 1) / 2;
}

class FitTests {
public:
    FitTests(const Projection& block, const Fit& fit)
        : block_(block),
          model_(block.model),
          fit_(fit),
          rows_(block.rows()),
          n_(model_.sources()),
          tested_(samples_tested(block.count())),
          residual_(fit.channel.whitened(fit.moments.ee) +
                    10 * kNoiseFloor * Mat::Identity(rows_, rows_)) {}

    Statistics run() const {
        Statistics s{};
        s[test::gaussianity] = gaussianity();
        s[test::kurtosis] = kurtosis();
        s[test::independence] =
            independence(fit_.moments.xx, block_.count(), model_, fit_.channel.model().varies());
        s[test::evm] = evm();
        s[test::error_rate] = fit_.moments.errors.maxCoeff();
        s[test::circularity] = circularity();
        s[test::ambiguity] = -kFarBehind;
        s[test::reliability] = NAN;
        if (fit_.channel.coloured()) return s;
        s[test::sphericity] = sphericity(residual_, block_.count(), model_, averaging());
        s[test::noise_level] = noise_level();
        return s;
    }

    // With few samples, or points that noise half hides, a wrong fit can pass every test. Its
    // mark is that many of its own decisions are unsure.
    double hidden_doubt() const {
        if (block_.count() < 8 * n_) return 0.5;
        const double safe = 0.08 * std::pow(std::min(block_.count() / 400.0, 1.0), 1.5);
        const double risk = model_.levels() == 2 && !block_.is_overloaded() ? 0.05 : 0.15;
        const double doubt = risk * (fit_.moments.errors.mean() / safe - 1);
        if (model_.levels() && !block_.is_overloaded()) return std::clamp(doubt, 0.0, 0.5);
        // Other constellations, and too few antennas, give more maxima that look right.
        const double least = block_.is_overloaded() ? 0.05 : 0.01;
        return std::clamp(std::max(doubt, 3 * fit_.moments.errors.maxCoeff()), least, 0.5);
    }

    // One direction holds only noise, and decisions stay in doubt however strong the signal is.
    bool has_merged_sources() const {
        const double power = model_.largest([](const Constellation& c) { return c.power; });
        return block_.power(std::min(rows_, n_) - 1) < 1.3 * fit_.noise_var &&
               fit_.moments.errors.maxCoeff() > 0.1 &&
               block_.power(0) > 100 * power / model_.width() * fit_.noise_var;
    }

    bool is_buried(double evidence) const {
        // Any samples that fill a box beat noise by this much, whether or not they lie on a grid.
        constexpr double kBoxNats = 0.176;
        if (model_.fineness() > 4 && evidence < kBoxNats * std::min(rows_, n_) * block_.count())
            return true;
        for (int j = 0; j < n_; ++j) {
            if (fit_.moments.variance(j) > 0.75 * model_.power(j)) return true;
        }
        return false;
    }

private:
    // A likelihood ratio against noise of the same covariance, with a complexity penalty for what a
    // search over that many parameters can find in noise.
    double gaussianity() const {
        const double log_power = block_.power.array().log().sum();
        const double gaussian =
            -block_.count() / 2.0 * (log_power + rows_ * (1 + std::log(2 * M_PI)));
        // Each column of the channel was picked to the precision of the noise (Occam's factor).
        const double precision = (block_.power.array() / fit_.noise_var).max(1.0).log().sum() / 2;
        const double penalty = 5 + model_.transmitters * (precision + 0.3 * rows_) +
                               (fit_.channel.coloured() ? cells(rows_, model_) : 0);
        return gaussian + penalty - fit_.log_likelihood;
    }

    // A residual made of unmodelled symbols has lighter tails than noise.
    double kurtosis() const {
        if (fit_.noise_var < 100 * kNoiseFloor) return 0;
        const double gaussian = square(residual_.trace()) + 2 * residual_.squaredNorm();
        return (1 - fit_.moments.distance_power / gaussian) *
               std::sqrt(tested_ * rows_ * (rows_ + 2) / 8 * averaging());
    }

    double noise_level() const {
        if (block_.noise_var < 0) return 0;
        const double ratio = fit_.noise_var / (block_.noise_var + 100 * kNoiseFloor);
        return std::log(ratio) / std::sqrt(square(block_.noise_var_error) + 2 / (tested_ * rows_));
    }

    // Samples that ignore a grid lie 0.58 from it on each axis, and from a circle of points on one
    // axis only. A search can overfit a short block to less.
    double evm() const {
        if (block_.is_overloaded()) return fit_.moments.errors.maxCoeff() < 1e-3 ? 0 : INFINITY;
        const Mat& h = fit_.channel.matrix;
        const Mat unmixer =
            rows_ == n_ ? inverse(h) : product_transposed(inverse(product(h.transpose(), h)), h);
        Vec variances = congruence(unmixer, fit_.moments.ee).diagonal();
        // A pair's rows share one mean, and PAM's error may all lie in I.
        for (int j = 0; j < n_; ++j) variances(j) *= model_.is_sent(j) ? 1 : 2;
        if (!variances.allFinite()) return INFINITY;
        const double spare = block_.observations() - n_;
        const double overfit = std::pow(4 * model_.fineness(), -n_ / spare);
        return std::sqrt(std::max(variances.maxCoeff(), 0.0)) /
               ((model_.all_grids() ? 0.4 : 0.3) * overfit);
    }

    // One axis of a complex constellation can pass for PAM and noise. But PAM is improper, and
    // those are not. A short block cannot tell, nor one whose PAM fills every axis.
    double circularity() const {
        const double by_chance = 4 + 12.0 / (1 + n_);
        const bool can_tell = !model_.paired && block_.count() >= 200 && block_.axes.cols() > rows_;
        return can_tell ? by_chance / (2 * block_.count() * block_.impropriety) : 0;
    }

    // Unsure decisions average the residual over the posterior, so chance moves its moments less.
    // This is about the factor by which their variance falls.
    double averaging() const { return 1 + 12 * fit_.moments.errors.mean(); }

    const Projection& block_;
    const Model& model_;
    const Fit& fit_;
    int rows_, n_;
    double tested_;
    Mat residual_;
};

}  // namespace

double sphericity(const Mat& residual, int count, const Model& model, double gain) {
    const int n = residual.rows();
    const double spread = n * std::log(residual.trace() / n) - log_abs_det(residual);
    return z_score(samples_tested(count) * spread * gain, cells(n, model) - 1);
}

double independence(const Mat& xx, int count, const Model& model, bool rotating) {
    const int n = xx.rows();
    std::array<Complex, kMaxSources> mean;
    Vec weight(n);
    for (int i = 0; i < n; ++i) mean[i] = model.of_source(i).mean, weight(i) = 1 / model.power(i);
    double misfit = 0;
    for (int i = 0; i < n; ++i) {
        misfit += square(xx(i, i) * weight(i) - 1);
        for (int j = 0; j < i; ++j) {
            const Complex means = mean[i] * std::conj(mean[j]);
            // The product of two means rotates with their CFOs, and its average is not known.
            if (rotating && i / 2 != j / 2 && std::norm(means) > 1e-6) continue;
            const double part =
                !model.paired || i % 2 == j % 2 ? means.real() : (i % 2 ? 1 : -1) * means.imag();
            misfit +=
                2 * square(xx(i, j) - (model.paired ? part / 2 : part)) * weight(i) * weight(j);
        }
    }
    return z_score(samples_tested(count) / 2 * misfit, cells(n, model));
}

double reliability(const Projection& block, const Outcome& outcome) {
    const Model& model = block.model;
    const Statistics& s = outcome.statistics;
    int sources = 0;
    for (int j = 0; j < model.sources(); ++j) sources += model.is_sent(j);
    const decltype(kShortBlockWeights) features{
        1,
        std::log(1 - s[test::gaussianity]),
        std::sqrt(-s[test::gaussianity] / (sources * model.transmitters)),
        std::log(s[test::error_rate] + 0.003),
        s[test::ambiguity],
        std::log(block.count()),
        std::log(sources),
        std::log(model.transmitters),
        std::log(model.fineness()),
        double(outcome.fit.channel.model().varies())};
    const auto odds = [&](const auto& weights) {
        return std::exp(std::inner_product(features.begin(), features.end(), weights.begin(), 0.0));
    };
    return std::log(odds(kShortBlockWeights) + odds(kNoisyBlockWeights) + 1e-30);
}

Outcome test_fit(const Projection& block, Fit given) {
    Outcome outcome{std::move(given)};
    const Fit& fit = outcome.fit;
    if (!fit.exists()) return outcome;
    const FitTests tests(block, fit);
    const Statistics& s = outcome.statistics = tests.run();
    const auto fails = [&](test::Name name) { return !(s[name] <= kThresholds[name]); };
    outcome.coloured_residual = std::max(s[test::sphericity], s[test::noise_level]) > kSuspect;
    if (fails(test::gaussianity)) return outcome;

    double worst = -INFINITY;
    bool rejected = false;
    for (const auto name :
         {test::sphericity, test::noise_level, test::kurtosis, test::independence}) {
        worst = std::max(worst, s[name]);
        rejected |= fails(name);
    }
    bool suspect = false;
    const bool is_short = is_short_block(block.count(), block.model);
    // Coloured noise can absorb a stream that was never separated, so each must be sure of
    // itself. On a short block, a search can bring such a stream quite near to a fine grid.
    const bool may_overfit = fit.channel.coloured() && is_short && block.model.fineness() > 2;
    const bool eye_open = s[test::evm] < kThresholds[test::evm] * (may_overfit ? 0.7 : 1);
    if (fit.channel.coloured()) {
        suspect |= fit.moments.errors.maxCoeff() > 0.06 || (may_overfit && !eye_open);
        rejected |= fit.moments.errors.maxCoeff() > 0.08 || (may_overfit && !eye_open);
    }
    // Nothing excuses two streams that are one, or a stream that keeps to its inner points. Those
    // show even in a few dozen samples, and a preamble does not. With too few antennas or
    // with fading, any dependence may be one transmitter that was split in two.
    const bool may_split = block.is_overloaded() || fit.channel.model().deviation.rows();
    const int tested = may_split ? block.count() : std::min(block.count(), 32);
    const bool degenerate =
        independence(fit.moments.xx, tested, block.model, fit.channel.model().varies()) >
        kThresholds[test::independence];
    outcome.eye_open = eye_open;
    outcome.lost_lock = fit.channel.model().has_lost_lock(fit, eye_open);

    // An open eye excuses a residual that is not Gaussian, as a real radio's never is.
    const bool is_excused = eye_open && !is_short;
    outcome.doubt = eye_open ? 0 : tests.hidden_doubt();
    if (outcome.lost_lock || degenerate || (suspect && !is_excused)) {
        outcome.doubt = 1;
    } else if (worst > kSuspect && !is_excused) {
        // On a long block, a wrong fit is mostly far past the mark, and chance only just.
        const double alarm = is_short ? 1 : std::min(0.1 + (worst - kSuspect) / 3, 1.0);
        outcome.doubt = std::max(outcome.doubt, alarm);
    }
    if (fails(test::circularity) || (rejected && (!eye_open || (degenerate && !is_short)))) {
        outcome.status = Status::poor_fit;
    } else if (tests.has_merged_sources()) {
        outcome.status = Status::rank_deficient;
    } else if (!eye_open && (fails(test::error_rate) || tests.is_buried(-s[test::gaussianity]))) {
        outcome.status = Status::low_snr;
    } else {
        outcome.status = outcome.lost_lock ? Status::poor_fit : Status::ok;
    }
    return outcome;
}

}  // namespace blindmimo
