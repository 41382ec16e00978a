#include "estimate/em.h"

#include "blindmimo/checkpoint.h"

namespace blindmimo {
namespace {

// The M-step for the matrix and the noise, as a change to the fit.
struct Step {
    Mat shift, whitener;
    double noise_var = 0;
    double gain = 0;  // a lower bound on the log-likelihood that it adds
};

Mat at_unit_volume(const Mat& m) {
    return m * std::exp(-log_abs_det(m) / m.rows());
}

Step least_squares(const Fit& fit, int count) {
    // Without a floor, a few samples that happen to fit exactly would seem infinitely likely.
    constexpr double kQuietestDirection = 1e-3;
    const Moments& m = fit.moments;
    const int rows = m.ee.rows();
    // The ridge only matters when two streams were decided alike.
    Mat gram = m.xx;
    gram.diagonal().array() += 1e-9;
    Step step;
    step.shift = product(m.ex, inverse(gram));
    const Mat residual = m.ee - product_transposed(step.shift, m.ex);
    step.noise_var = std::max(residual.trace() / rows, kNoiseFloor);
    if (fit.channel.coloured()) {
        const Mat floor = kQuietestDirection * step.noise_var * Mat::Identity(rows, rows);
        step.whitener = at_unit_volume(inverse(cholesky(residual + floor).transpose()));
        step.noise_var = std::max(congruence(step.whitener, residual).trace() / rows, kNoiseFloor);
    }
    if (fit.exists()) {
        const double before = fit.channel.whitened(m.ee).trace() / fit.noise_var;
        step.gain = count / 2.0 * (before - rows - rows * std::log(step.noise_var / fit.noise_var));
    }
    return step;
}

// How far along `step` the peak lies, in lengths of it, if the steps shrink as they did over the
// move of `stretch` times `last` (Barzilai and Borwein).
double steps_to_peak(const Fit& fit, const Mat& step, const Mat& last, double stretch) {
    Mat weighted = product(last, fit.moments.xx);
    if (const Mat& whitener = fit.channel.whitener; fit.channel.coloured())
        weighted = product(whitener.transpose(), product(whitener, weighted));
    const double kept = weighted.cwiseProduct(step).sum() / weighted.cwiseProduct(last).sum();
    return kept < 1 ? std::max(stretch / (1 - kept), 1.0) : INFINITY;
}

Channel after(const Channel& channel, const Step& step, double stretch,
              const ChannelModel::Update& update) {
    return {channel.matrix + stretch * step.shift, update.model ? update.model : channel.variation,
            step.whitener};
}

}  // namespace

Fit Em::evaluate(const Channel& channel, double noise_var, bool may_be_rough) {
    checkpoint();
    Fit fit(channel, noise_var);
    fit.moments = detector_.moments(channel, noise_var, may_be_rough);
    fit.log_likelihood = fit.moments.log_likelihood - channel.model().complexity_penalty();
    work_ += fit.moments.nodes + (block_.count() + 100) * block_.model.sources() * 2;
    return fit;
}

Fit Em::completed(Fit fit) {
    return fit.moments.is_rough ? evaluate(fit.channel, fit.noise_var, false) : std::move(fit);
}

Fit Em::run(const InitialEstimate& start, Noise noise, double to_beat, double allowance) {
    constexpr int kMaxRounds = 30;
    constexpr double kVariationConverged = 1, kSmallStep = 10;  // nats
    const double work_limit = work_ + allowance;
    const int count = block_.count(), rows = block_.rows();
    if (!(start.channel.matrix.norm() < 1e3)) return {};

    Fit fit(start.channel, start.noise_var);
    fit.channel.whitener.resize(0, 0);
    if (noise == Noise::coloured) {
        // Zero forcing decides without knowing the noise.
        fit.channel.whitener = rows == block_.model.sources()
                                   ? at_unit_volume(inverse(fit.channel.matrix))
                                   : Mat::Identity(rows, rows);
    }
    if (noise == Noise::coloured || !fit.exists()) {
        fit = evaluate(fit.channel, 0);
        const Step first = least_squares(fit, count);
        fit.noise_var = first.noise_var;
        fit.channel.whitener = first.whitener;
        fit.channel = after(fit.channel, first, 1, fit.channel.model().update(fit, -INFINITY));
    }
    fit = evaluate(fit.channel, fit.noise_var);

    // Plain steps are short when the decisions are unsure, so they are stretched while it pays.
    constexpr double kGrowth = 1.5;
    double stretch = 1;
    Mat last_shift;
    bool variation_is_final = false;
    for (int round = 0; round < kMaxRounds && work_ < work_limit; ++round) {
        const Step step = least_squares(fit, count);
        ChannelModel::Update update;
        if (!variation_is_final) update = fit.channel.model().update(fit, kVariationConverged);
        const bool noiseless = step.noise_var + fit.noise_var < 10 * kNoiseFloor;
        // The less sure the decisions are, the more steps like this one would follow.
        const double converged = std::clamp(0.01 / (fit.moments.errors.mean() + 1e-9), 0.1, 1.0);
        if (noiseless || !(step.gain > converged || update.model)) break;
        const double gain = step.gain + update.gain;
        if (fit.log_likelihood + kMaxRounds * gain < to_beat) break;
        if (update.model && gain < kSmallStep && fit.moments.errors.mean() < 0.01) {
            // When decisions are sure, a small step lands on the peak and needs no second look.
            fit.channel = after(fit.channel, step, 1, update);
            if (fit.moments.errors.maxCoeff() > 0) fit.moments.indices.clear();
            break;
        }
        if (stretch > 1 && !update.model)
            stretch =
                std::min(stretch, steps_to_peak(fit, step.shift, last_shift, stretch / kGrowth));
        const double cooling = std::clamp(step.noise_var / fit.noise_var, 0.7, 1.4);
        Fit next = evaluate(after(fit.channel, step, stretch, update),
                            step.noise_var * std::pow(cooling, stretch - 1));
        if (next.log_likelihood > fit.log_likelihood) {
            fit = std::move(next);
            stretch *= kGrowth;
            last_shift = step.shift;
        } else if (stretch > 1) {
            stretch = 1;
        } else if (update.model) {
            variation_is_final = true;
        } else {
            break;
        }
    }
    if (!std::isfinite(fit.log_likelihood)) return {};
    return fit;
}

}  // namespace blindmimo
