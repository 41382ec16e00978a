#include "refine.h"

#include <cmath>

#include "blindmimo/checkpoint.h"

namespace blindmimo {
namespace {

// The M-step, as a change to the fit.
struct Update {
    Mat shift, whitener;
    double noise_var;
    double gain;  // a lower bound on the log-likelihood that it adds
};

Mat at_unit_volume(const Mat& m) {
    return m * std::exp(-log_abs_det(m) / m.rows());
}

Update least_squares(const Fit& fit, int count) {
    // Without a floor, a few samples that happen to fit exactly would seem infinitely likely.
    constexpr double kQuietestDirection = 1e-3;
    const Moments& m = fit.moments;
    const int n = m.xx.rows();
    const Mat identity = Mat::Identity(n, n);
    // The ridge only matters when two streams were decided alike.
    Update update{m.ex * inverse(m.xx + 1e-9 * identity), {}, 0, 0};
    const Mat residual = m.ee - update.shift * m.ex.transpose();
    update.noise_var = std::max(residual.trace() / n, kNoiseFloor);
    if (fit.coloured()) {
        const Mat floor = kQuietestDirection * update.noise_var * identity;
        update.whitener = at_unit_volume(inverse(cholesky(residual + floor).transpose()));
        const double power = (update.whitener * residual).cwiseProduct(update.whitener).sum();
        update.noise_var = std::max(power / n, kNoiseFloor);
    }
    if (fit.exists()) {
        const double before = fit.whitened(m.ee).trace() / fit.noise_var;
        update.gain = count / 2.0 * (before - n - n * std::log(update.noise_var / fit.noise_var));
    }
    return update;
}

}  // namespace

Refiner::Refiner(const Scene& scene, int node_limit)
    : scene_(scene), posterior_(scene.samples, scene.model, node_limit) {}

Fit Refiner::evaluate(const Mat& channel, const Mat& whitener, double noise_var) {
    checkpoint();
    Fit fit{channel, whitener, noise_var, 0,
            posterior_.moments(channel, whitener, noise_var, scene_.turns)};
    fit.log_likelihood = fit.moments.log_likelihood;
    work_ += fit.moments.nodes + (scene_.count() + 100) * channel.rows() * 2;
    return fit;
}

Fit Refiner::refine(const Mat& channel, Noise noise, double noise_var, double to_beat,
                    double allowance) {
    constexpr int kMaxRounds = 30;
    constexpr double kSettled = 0.1;  // nats
    const double work_limit = work_ + allowance;
    const int count = scene_.count();
    if (!(channel.norm() < 1e3)) return {};

    Update first{Mat::Zero(channel.rows(), channel.cols()), {}, noise_var, 0};
    if (noise == Noise::coloured) {
        // Zero forcing decides without knowing the noise.
        first = least_squares(evaluate(channel, at_unit_volume(inverse(channel)), 0), count);
    } else if (noise_var == 0) {
        first = least_squares(evaluate(channel, {}, 0), count);
    }
    Fit fit = evaluate(channel + first.shift, first.whitener, first.noise_var);

    // Plain steps are short when the decisions are unsure, so they are stretched while it pays.
    double stretch = 1;
    for (int round = 0;; ++round) {
        const Update update = least_squares(fit, count);
        settled_ = !(update.gain > kSettled) || update.noise_var + fit.noise_var < 10 * kNoiseFloor;
        if (settled_ || round == kMaxRounds || work_ >= work_limit) break;
        if (round >= 2 && fit.log_likelihood + kMaxRounds * update.gain < to_beat) break;
        const double cooling = std::clamp(update.noise_var / fit.noise_var, 0.7, 1.4);
        const Fit next = evaluate(fit.channel + stretch * update.shift, update.whitener,
                                  update.noise_var * std::pow(cooling, stretch - 1));
        if (next.log_likelihood > fit.log_likelihood) {
            fit = next;
            stretch *= 1.5;
        } else if (stretch > 1) {
            stretch = 1;
        } else {
            break;
        }
    }
    return std::isfinite(fit.log_likelihood) ? fit : Fit{};
}

}  // namespace blindmimo
