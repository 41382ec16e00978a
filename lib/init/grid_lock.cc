#include "init/grid_lock.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace blindmimo {
namespace {

using Columns = Eigen::MatrixXd;

// One sample's step in a Kalman filter that estimates a row. The gains do not depend on which
// levels are chosen, so every hypothesis shares them.
struct Step {
    Vec sample, gain;
    double variance;  // of the predicted level
};

// The most predictable samples go first, so that each decision narrows the next.
std::vector<Step> plan_steps(const Samples& white, double reach, double noise) {
    const int n = white.rows(), total = white.count();
    Columns pool(total, n);
    for (int j = 0; j < n; ++j) {
        pool.col(j) = Eigen::Map<const Eigen::VectorXf>(white[j], total).cast<double>();
    }
    const double prior = reach * reach / n;
    Mat covariance = prior * Mat::Identity(n, n);
    Eigen::VectorXd variance = prior * pool.rowwise().squaredNorm();
    std::vector<int> order(total);
    std::iota(order.begin(), order.end(), 0);
    const auto surer = [&](int a, int b) { return variance(a) < variance(b); };

    const int length = std::min(total, 96 + 16 * n), greedy = std::min(length, 4 * n);
    std::vector<Step> steps;
    steps.reserve(length);
    for (auto next = order.begin(); int(steps.size()) < length; ++next) {
        const int done = steps.size();
        if (done < greedy) std::iter_swap(next, std::min_element(next, order.end(), surer));
        if (done == greedy) std::partial_sort(next, order.begin() + length, order.end(), surer);
        const Vec sample = pool.row(*next), spread = covariance * sample;
        const double predicted = sample.dot(spread) + noise * noise;
        steps.push_back({sample, spread / predicted, predicted});
        covariance -= spread.lazyProduct(steps.back().gain.transpose());
        if (done < greedy) variance -= pool.lazyProduct(spread).cwiseAbs2() / predicted;
    }
    return steps;
}

struct Branch {
    double cost, innovation;
    int parent;
};

// The row near `rough` that puts every sample on {-peak, 2 - peak, ..., peak}: a beam search
// over the levels of one sample after another.
Vec lock_row(const std::vector<Step>& steps, const Vec& rough, double peak, int beam,
             double& work) {
    constexpr double kHopeless = 24;  // twice the nats by which a hypothesis may trail
    Columns rows(rough.size(), beam), next(rough.size(), beam);
    rows.col(0) = rough;
    std::vector<Branch> alive{{0, 0, 0}}, branches;
    const auto cheaper = [](const Branch& a, const Branch& b) { return a.cost < b.cost; };
    for (const Step& step : steps) {
        const int choices = step.variance > 1 ? 4 : 2;
        const double precision = 1 / step.variance;
        double cutoff = INFINITY;
        branches.clear();
        for (int h = 0; h < int(alive.size()); ++h) {
            const double predicted = rows.col(h).dot(step.sample);
            const double below = 2 * std::floor((predicted + peak) / 2) - peak;
            double level = std::max(-peak, std::min(below + 2 - choices, peak + 2 - 2 * choices));
            for (int c = 0; c < choices && level <= peak; ++c, level += 2) {
                const double innovation = level - predicted;
                const double cost = alive[h].cost + innovation * innovation * precision;
                if (cost > cutoff) continue;
                cutoff = std::min(cutoff, cost + kHopeless);
                branches.push_back({cost, innovation, h});
            }
        }
        work += 40 * alive.size();
        if (int(branches.size()) > beam) {
            std::nth_element(branches.begin(), branches.begin() + beam, branches.end(), cheaper);
            branches.resize(beam);
        }
        alive.clear();
        for (const Branch& branch : branches) {
            if (branch.cost > cutoff) continue;
            next.col(alive.size()) = rows.col(branch.parent) + branch.innovation * step.gain;
            alive.push_back(branch);
        }
        rows.swap(next);
    }
    return rows.col(std::min_element(alive.begin(), alive.end(), cheaper) - alive.begin());
}

}  // namespace

Mat lock_to_grid(const Projection& block, const Samples& white, const Mat& unmixer,
                 const LockSettings& settings, double& work) {
    const Model& model = block.model;
    const int n = model.sources();
    Mat noise_gain = unmixer * block.power.cwiseSqrt().cwiseInverse().asDiagonal();
    noise_gain *= settings.weak_noise / noise_gain.rowwise().norm().maxCoeff();

    // Whole-number combinations of sources lie on a grid too, and in some of them the noise of
    // the weak direction cancels. Those are locked in place of the sources themselves.
    const double penalty = 0.04 * settings.reach * settings.reach;
    const Mat metric = product_transposed(noise_gain, noise_gain) + penalty * Mat::Identity(n, n);
    const Mat combine = reduce_lattice(cholesky(metric)).transpose();

    Mat locked = product(combine, unmixer);
    if (!locked.allFinite()) return unmixer;
    for (int i = 0; i < n; ++i) {
        const double reach = settings.reach * combine.row(i).norm();
        const double noise = std::clamp((combine.row(i) * noise_gain).norm(), 0.15, 0.4);
        const double peak = (model.levels() - 1) * combine.row(i).lpNorm<1>();
        locked.row(i) =
            lock_row(plan_steps(white, reach, noise), locked.row(i), peak, settings.beam, work);
    }
    work += 4.0 * n * n * n * white.count();
    Mat result = product(inverse(combine), locked);
    if (model.paired) keep_complex(result);
    return result;
}

}  // namespace blindmimo
