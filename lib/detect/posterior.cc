// The posterior of the symbols: its moments, and draws from it.
#include <numeric>

#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;
constexpr int kMaxLeaves = 256;
// Points less likely than the nearest by this many nats are left out.
constexpr float kNatsKept = 7;

// The paths that are nearly as likely as the nearest, as in a list sphere decoder.
struct CandidateList {
    Nearest<float> nearest;
    float margin;
    Floats* leaves;  // for each, its distance and then its path
    int stride;
    int count = 0;

    Floats* path(int leaf) const { return leaves + leaf * stride + 1; }
    Floats distance(int leaf) const { return path(leaf)[-1]; }

    Floats operator()(const Floats* reached, Floats distance) {
        const Floats radius = nearest(reached, distance);
        if (count == kMaxLeaves) return radius;
        Floats* const leaf = path(count++);
        for (int j = 0; j < nearest.size; ++j) leaf[j] = reached[j];
        leaf[-1] = distance;
        return radius + margin;
    }

    // Each candidate's likelihood over the nearest's. Returns their sum.
    Floats weigh(Floats* weights) const {
        Floats total{};
        for (int l = 0; l < count; ++l)
            total += weights[l] =
                exp_minus((distance(l) - nearest.distance) * (kNatsKept / margin));
        return max(total, splat(1.f));  // a full list may lack the nearest point
    }
};

// Running sums, lane by lane, of how the posterior spreads around the nearest point.
class Spread {
public:
    explicit Spread(int n) {
        for (int i = 0; i < n; ++i) {
            errors[i] = Floats{};
            for (int j = 0; j <= i; ++j) covariance[i][j] = Floats{};
        }
    }

    // Moves `mean` from the nearest point to the posterior mean.
    template <class Size>
    void add(const CandidateList& list, Size sources, Floats outside, Floats live, Floats* mean) {
        const int n = sources;
        Floats weights[kMaxLeaves];
        const Floats total = list.weigh(weights), closest = list.nearest.distance + outside;
        note_mass(live > 0 ? total : splat(1.f));

        const Floats share = live / total;
        Floats shift[kMaxSources], step[kMaxSources];
        for (int i = 0; i < n; ++i) shift[i] = Floats{};
        for (int l = 0; l < list.count; ++l) {
            const Floats weight = weights[l] * share, distance = list.distance(l) + outside;
            const Floats* const path = list.path(l);
            distance_power += weight * (distance * distance - closest * closest);
            excess += weight * (distance - closest);
            for (int i = 0; i < n; ++i) step[i] = path[i] - mean[i];
#pragma GCC unroll 8
            for (int i = 0; i < n; ++i) {
                const Floats weighted = weight * step[i];
                shift[i] += weighted;
                errors[i] += magnitude(step[i]) > 0.01f ? weight : Floats{};
                for (int j = 0; j <= i; ++j) covariance[i][j] += weighted * step[j];
            }
        }
        for (int i = 0; i < n; ++i) {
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

    Floats covariance[kMaxSources][kMaxSources], errors[kMaxSources], distance_power{}, excess{};

private:
    // Multiplying defers the logarithm until the product nears overflow.
    void note_mass(Floats total) {
        mass_ *= total;
        if (any_below(splat(1e27f), mass_)) log_mass();
    }

    Floats mass_ = splat(1.f);
    double log_mass_ = 0;
};

// A number from 0 to 1 for each sample, which depends on its place alone.
Floats hashed_uniform(int at) {
    using Words = Lanes<std::uint32_t>;
    Words v = (lane_index<std::uint32_t>() + std::uint32_t(at + 1)) * 0x9e3779b1u;
    v = (v ^ v >> 15) * 0x85ebca6bu;
    v = (v ^ v >> 13) * 0xc2b2ae35u;
    return convert<float>(Ints(v >> 8)) * 0x1p-24f;
}

}  // namespace

// Calls visit(at, lanes, candidates, energy outside) for each vector. Returns the work done.
template <class Visit>
double Detector::for_each_posterior(const Channel& channel, double noise_var, Visit visit) {
    LaneChannel lanes(*this, channel, noise_var);
    const int size = lanes.search.path_size(), stride = 1 + std::max(size, model_.sources());
    if (!leaves_.rows()) leaves_ = Samples(1, kMaxLeaves * stride * kFloats);
    double nodes = 0;
    Pacer pacer;
    for (int at = 0; at < samples_.count(); at += kFloats) {
        Floats target[kMaxSources];
        lanes.move_to(at, target);
        const Floats outside = lanes.aim(target);
        CandidateList list{Nearest<float>(size), float(2 * kNatsKept * noise_var),
                           reinterpret_cast<Floats*>(leaves_[0]), stride};
        const int visited = lanes.search.run(target, node_limit_, list);
        nodes += kFloats * visited;
        pacer.count(visited);
        visit(at, lanes, list, outside);
    }
    return nodes;
}

void Detector::draw(const Channel& channel, double noise_var, std::uint8_t* indices) {
    const auto choose = [&](int at, const LaneChannel& lanes, CandidateList& list, Floats) {
        Floats weights[kMaxLeaves];
        Floats left = hashed_uniform(at) * list.weigh(weights);
        Floats* const path = list.nearest.path;
        for (int l = 0; l < list.count; left -= weights[l++]) {
            const auto chosen = (left >= 0) & (left < weights[l]);
            for (int j = 0; j < list.nearest.size; ++j)
                path[j] = chosen ? list.path(l)[j] : path[j];
        }
        lanes.search.write_indices(path, at, samples_.count(), indices);
    };
    for_each_posterior(channel, noise_var, choose);
}

// Fills in the posterior's own moments, and returns its means and the sum of its covariances.
std::pair<Samples, Mat> Detector::soft_decisions(const Channel& channel, double noise_var,
                                                 Moments& m) {
    const int n = model_.sources(), count = samples_.count();
    const bool rotates = channel.model().phasors.rows();
    Samples means(n, count);
    Spread spread(n);
    Floats distance{};
    // The sums run in the order of the tree, unless its paths must be completed or rotated.
    std::array<int, kMaxSources> source;
    const auto add = [&](int at, const LaneChannel& lanes, CandidateList& list, Floats outside) {
        const Tree& tree = lanes.tree;
        const auto to_sources = [&](Floats* path) {
            Floats x[kMaxSources];
            for (int j = 1; j < n; j += 2) x[j] = Floats{};
            for (int d = 0; d < tree.depth; ++d) x[tree.source[d]] = path[d];
            for (int j = 0; j < n; j += 2) {
                const Complexes z{x[j], x[j + 1]}, sent = rotates ? z * lanes.phasor(j / 2) : z;
                path[j] = sent.re, path[j + 1] = sent.im;
            }
        };
        Floats* const mean = list.nearest.path;
        if (rotates || tree.depth < n) {
            to_sources(mean);
            for (int l = 0; list.count > 1 && l < list.count; ++l) to_sources(list.path(l));
            if (at == 0) std::iota(source.begin(), source.end(), 0);
        } else if (at == 0) {
            source = tree.source;
        }
        const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
        const Floats closest = live * (list.nearest.distance + outside);
        distance += closest;
        spread.distance_power += closest * closest;
        if (list.count > 1)
            with_constant(n, [&](auto size) { spread.add(list, size, outside, live, mean); });
        for (int j = 0; j < n; ++j) store(means[source[j]] + at, live * mean[j]);
    };
    m.nodes = for_each_posterior(channel, noise_var, add);

    Mat covariance(n, n);
    for (int i = 0; i < n; ++i) {
        m.errors(source[i]) = sum(spread.errors[i]) / count;
        for (int j = 0; j <= i; ++j) {
            covariance(source[i], source[j]) = covariance(source[j], source[i]) =
                sum(spread.covariance[i][j]);
        }
    }
    double vectors = 1;
    for (int i = 0; i < model_.transmitters; ++i) vectors *= model_[i].size();
    const double each = std::log(vectors) + samples_.rows() * std::log(2 * M_PI * noise_var) / 2;
    m.log_likelihood = spread.log_mass() - sum(distance) / (2 * noise_var) - each * count;
    m.distance_power = sum(spread.distance_power) / count;
    m.distance = sum(distance + spread.excess) / count;
    return {std::move(means), covariance};
}

Moments Detector::moments(const Channel& channel, double noise_var) {
    const int n = model_.sources(), count = samples_.count();
    const ChannelModel& variation = channel.model();
    Moments m;
    m.errors.setZero(n);
    Samples means;
    Mat covariance = Mat::Zero(n, n);
    if (noise_var > 0) {
        std::tie(means, covariance) = soft_decisions(channel, noise_var, m);
    } else {
        std::vector<std::uint8_t> indices(std::size_t(model_.transmitters) * count);
        m.nodes = decide(channel, 0, indices.data()).nodes;
        means = as_symbols(indices.data(), model_, count);
        rotate(means, variation.phasors);
    }
    Samples rest = residuals(samples_, channel.matrix, variation.deviation, means);
    const Mat decided = products(rest, rest) / count;
    covariance /= count;
    Mat uncertain = product(channel.matrix, covariance);
    if (variation.deviation.rows() && noise_var > 0) {
        // Doubt arises in fades, where the channel is far from its mean. The distances know.
        const double assumed =
            channel.whitened(product_transposed(uncertain, channel.matrix)).trace();
        const double actual = m.distance - channel.whitened(decided).trace();
        uncertain *= std::clamp(actual / (assumed + 1e-30), 0.0, 1.0);
    }
    m.xx = products(means, means) / count + covariance;
    m.ex = products(rest, means) / count - uncertain;
    m.ee = decided + product_transposed(uncertain, channel.matrix);
    if (model_.paired) {
        for (Mat* moment : {&m.xx, &m.ex, &m.ee}) keep_complex(*moment);
    }
    m.variance = covariance.diagonal();
    if (variation.varies()) {
        m.symbols = std::make_shared<Samples>(std::move(means));
        m.residuals = std::make_shared<Samples>(std::move(rest));
    }
    return m;
}

}  // namespace blindmimo
