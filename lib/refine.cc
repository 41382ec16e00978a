#include "refine.h"

#include <cmath>

namespace blindmimo {
namespace {

// The M-step, as a change to the fit.
struct Update {
    Mat shift;
    double noise_var;
    double gain;  // a lower bound on the log-likelihood that it adds
};

Update least_squares(const Fit& fit, int count) {
    const Moments& m = fit.moments;
    const int n = m.xx.rows();
    // The ridge only matters when two streams were decided alike.
    const Mat shift = m.ex * inverse(m.xx + 1e-9 * Mat::Identity(n, n));
    const double explained = shift.cwiseProduct(m.ex).sum();
    const double noise_var = std::max((m.ee.trace() - explained) / n, kNoiseFloor);
    if (fit.noise_var == 0) return {shift, noise_var, 0};
    const double ratio = noise_var / fit.noise_var;
    const double gain = explained / fit.noise_var + n * (ratio - 1 - std::log(ratio));
    return {shift, noise_var, count * gain / 2};
}

}  // namespace

Refiner::Refiner(const Scene& scene, int node_limit)
    : scene_(scene), posterior_(scene.samples, scene.model, node_limit) {}

Fit Refiner::evaluate(const Mat& channel, double noise_var) {
    scene_.checkpoint();
    Fit fit{channel, noise_var, 0, posterior_.moments(channel, noise_var)};
    fit.log_likelihood = fit.moments.log_likelihood;
    work_ += fit.moments.nodes + (scene_.count() + 100) * channel.rows() * 2;
    return fit;
}

Fit Refiner::refine(const Mat& channel, double noise_var, double to_beat, double allowance) {
    const double work_limit = work_ + allowance;
    constexpr int kMaxRounds = 30;
    constexpr double kSettled = 0.1;  // nats
    const int count = scene_.count();
    if (!(channel.norm() < 1e3)) return {};
    Mat start = channel;
    if (noise_var == 0) {
        const Update hard = least_squares(evaluate(channel, 0), count);
        start += hard.shift;
        noise_var = hard.noise_var;
    }
    Fit fit = evaluate(start, noise_var);
    // Plain steps are short when the decisions are unsure, so they are stretched while it pays.
    double stretch = 1;
    for (int round = 0; round < kMaxRounds && work_ < work_limit; ++round) {
        const Update update = least_squares(fit, count);
        if (!(update.gain > kSettled) || update.noise_var + fit.noise_var < 10 * kNoiseFloor) break;
        const bool hopeless = fit.log_likelihood + kMaxRounds * update.gain < to_beat;
        if (round >= 2 && hopeless) break;
        const double ratio = update.noise_var / fit.noise_var;
        Fit next = evaluate(
            fit.channel + stretch * update.shift,
            std::max(kNoiseFloor, update.noise_var * std::pow(std::max(ratio, 0.7), stretch - 1)));
        if (next.log_likelihood > fit.log_likelihood) {
            fit = next;
            stretch = stretch * 1.5;
        } else if (stretch > 1) {
            stretch = 1;
        } else {
            break;
        }
    }
    return fit;
}

}  // namespace blindmimo
