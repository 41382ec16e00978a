#include "simd/posterior.h"

#include <cmath>
#include <optional>

#include "blindmimo/checkpoint.h"
#include "simd/lane_channel.h"
#include "simd/row_ops.h"
#include "simd/tree_search.h"
#include "triangle.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;
constexpr int kMaxLeaves = 256;
// Points less likely than the nearest by this many nats are left out.
constexpr float kNatsKept = 7;

// Records the points that are nearly as likely as the nearest.
struct Plausible {
    Nearest<float> nearest;
    float margin;
    Floats* leaves;  // for each, its levels and then its distance
    int count = 0;

    Floats operator()(const Floats* path, Floats distance) {
        const Floats radius = nearest(path, distance);
        if (count == kMaxLeaves) return radius;
        Floats* const leaf = leaves + count++ * (nearest.depth + 1);
        for (int j = 0; j < nearest.depth; ++j) leaf[j] = path[j];
        leaf[nearest.depth] = distance;
        return radius + margin;
    }
};

// Searches lanes whose transmitters have each turned by their own phase. The points that it
// finds go on as turned symbols, in the order that the sums over a still channel use.
class TurnedSearch {
public:
    TurnedSearch(const Mat& channel, const Samples& turns, const Model& model, const int* depth_of)
        : model_(model), lanes_(channel, &turns, model), depth_of_(depth_of) {}

    int run(int at, const Floats* samples, int node_limit, Plausible& found) {
        lanes_.move_to(at);
        Floats target[kMaxSources], turned[kMaxSources];
        const Floats outside = lanes_.aim(samples, target);
        auto leaves = [&](const Floats* path, Floats distance) {
            lanes_.turn_symbols(path, depth_of_, turned);
            return found(turned, distance + outside) - outside;
        };
        return LaneSearch(lanes_, model_.levels).run(target, node_limit, leaves);
    }

private:
    const Model& model_;
    LaneChannel lanes_;
    const int* depth_of_;
};

// Running sums, lane by lane, of how the posterior spreads around the nearest point.
class Spread {
public:
    explicit Spread(int n) : n_(n) {
        for (int i = 0; i < n; ++i) {
            errors[i] = Floats{};
            for (int j = 0; j <= i; ++j) covariance[i][j] = Floats{};
        }
    }

    // Moves `mean` from the nearest point to the posterior mean.
    void add(const Plausible& found, float nats_per_distance, Floats live, Floats* mean) {
        const Floats closest = found.nearest.distance;
        Floats weights[kMaxLeaves], total{};
        for (int l = 0; l < found.count; ++l) {
            const Floats excess = found.leaves[l * (n_ + 1) + n_] - closest;
            total += weights[l] = exp_minus(excess * nats_per_distance);
        }
        total = max(total, splat(1.f));  // a full list may lack the nearest point
        note_mass(live > 0 ? total : splat(1.f));

        const Floats share = live / total;
        Floats shift[kMaxSources], step[kMaxSources];
        for (int i = 0; i < n_; ++i) shift[i] = Floats{};
        for (int l = 0; l < found.count; ++l) {
            const Floats* const leaf = found.leaves + l * (n_ + 1);
            const Floats weight = weights[l] * share;
            distance_power += weight * (leaf[n_] * leaf[n_] - closest * closest);
            for (int i = 0; i < n_; ++i) {
                step[i] = leaf[i] - mean[i];
                const Floats pull = weight * step[i];
                shift[i] += pull;
                errors[i] += step[i] != 0 ? weight : Floats{};
                for (int j = 0; j <= i; ++j) covariance[i][j] += pull * step[j];
            }
        }
        for (int i = 0; i < n_; ++i) {
            mean[i] += shift[i];
            for (int j = 0; j <= i; ++j) covariance[i][j] -= shift[i] * shift[j];
        }
    }

    // The sum over samples of log(total weight / the nearest point's weight).
    double log_mass() {
        // Each lane holds less than 1e30, so eight of them fit in a double.
        for (int start = 0; start < kFloats; start += 8) {
            double product = 1;
            for (int i = start; i < std::min(start + 8, kFloats); ++i) product *= mass_[i];
            log_mass_ += std::log(product);
        }
        mass_ = splat(1.f);
        return log_mass_;
    }

    Floats covariance[kMaxSources][kMaxSources], errors[kMaxSources], distance_power{};

private:
    // Multiplying defers the logarithm until the product nears overflow.
    void note_mass(Floats total) {
        mass_ *= total;
        if (any_below(splat(1e27f), mass_)) log_mass();
    }

    int n_;
    Floats mass_ = splat(1.f);
    double log_mass_ = 0;
};

}  // namespace

Posterior::Posterior(const Samples& samples, const Model& model, int node_limit)
    : samples_(samples),
      model_(model),
      node_limit_(node_limit),
      targets_(model.sources, samples.count()),
      means_(model.sources, samples.count()),
      residuals_(model.sources, samples.count()),
      leaves_(1, kMaxLeaves * (model.sources + 1) * kFloats) {}

void Posterior::keep_streams(const Mat& channel, const int* depth_of, Moments& m) const {
    const int n = model_.sources, count = samples_.count();
    Samples matched(n, count);
    transform(channel.transpose(), residuals_, matched);
    m.symbols.resize(std::size_t(n / 2) * count);
    m.matched.resize(m.symbols.size());
    const auto join = [count](const float* re, const float* im, std::complex<float>* out) {
        for (int t = 0; t < count; ++t) out[t] = {re[t], im[t]};
    };
    for (int i = 0; i < n; i += 2) {
        const std::size_t row = std::size_t(i / 2) * count;
        join(means_[depth_of[i]], means_[depth_of[i + 1]], &m.symbols[row]);
        join(matched[i], matched[i + 1], &m.matched[row]);
    }
}

Moments Posterior::moments(const Mat& channel, const Mat& whitener, double noise_var,
                           const Samples& turns) {
    const int n = model_.sources, count = samples_.count();
    const bool coloured = whitener.size() > 0;
    const auto triangle = triangulate(coloured ? Mat(whitener * channel) : channel);
    const Mat to_tree = coloured ? Mat(triangle.basis * whitener) : triangle.basis;
    const Mat from_tree = coloured ? inverse(to_tree) : Mat(to_tree.transpose());
    const Mat& lower = triangle.lower;
    transform(to_tree, samples_, targets_);

    TreeSearch<float> search(lower, model_.levels);
    std::optional<TurnedSearch> turned_search;
    int depth_of[kMaxSources];
    for (int i = 0; i < n; ++i) depth_of[triangle.order[i]] = i;
    if (turns.rows()) turned_search.emplace(to_tree * channel, turns, model_, depth_of);
    Spread spread(n);
    Floats distance{};
    double nodes = 0;
    Pacer pacer;
    for (int at = 0; at < count; at += kFloats) {
        const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
        Floats target[kMaxSources];
        load_samples(targets_, at, target);
        Plausible found{Nearest<float>(n), float(2 * kNatsKept * noise_var),
                        reinterpret_cast<Floats*>(leaves_[0])};
        const int visited = turned_search ? turned_search->run(at, target, node_limit_, found)
                                          : search.run(target, node_limit_, found);
        nodes += kFloats * visited;
        pacer.count(visited);
        const Floats closest = live * found.nearest.distance;
        distance += closest;
        spread.distance_power += closest * closest;

        Floats* const mean = found.nearest.levels;
        if (found.count > 1 && noise_var > 0) spread.add(found, float(0.5 / noise_var), live, mean);
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j <= i; ++j) target[i] -= float(lower(i, j)) * mean[j];
            store(residuals_[i] + at, live * target[i]);
            store(means_[i] + at, live * mean[i]);
        }
    }

    Mat covariance(n, n);
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j <= i; ++j)
            covariance(i, j) = covariance(j, i) = sum(spread.covariance[i][j]);
    }
    const Mat xx = products(means_, means_);
    Mat ex = products(residuals_, means_), ee = products(residuals_, residuals_);
    const Mat blur = lower * covariance;
    ee += blur * lower.transpose();
    ex = from_tree * (ex - blur);

    Moments m{Mat(n, n), Mat(n, n), Mat(n, n), Vec(n), Vec(n), 0, 0, nodes};
    m.ee = from_tree * Mat(ee * from_tree.transpose()) / count;
    for (int i = 0; i < n; ++i) {
        const int source = triangle.order[i];
        m.ex.col(source) = ex.col(i) / count;
        m.doubt(source) = covariance(i, i) / count;
        m.errors(source) = sum(spread.errors[i]) / count;
        for (int j = 0; j < n; ++j) {
            m.xx(source, triangle.order[j]) = (xx(i, j) + covariance(i, j)) / count;
        }
    }
    if (model_.paired) {
        for (Mat* moment : {&m.xx, &m.ex, &m.ee}) keep_complex(*moment);
    }
    m.distance_power = sum(spread.distance_power) / count;
    if (turned_search) keep_streams(to_tree * channel, depth_of, m);
    if (noise_var > 0) {
        const double choices = model_.in_phase_only ? std::sqrt(model_.levels) : model_.levels;
        const double per_value = std::log(choices * std::sqrt(2 * M_PI * noise_var));
        m.log_likelihood =
            spread.log_mass() - sum(distance) / (2 * noise_var) - per_value * n * count;
    }
    return m;
}

}  // namespace blindmimo
