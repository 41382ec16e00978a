// The posterior of the symbols: its moments, and draws from it.
#include <numeric>

#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"
#include "detect/sign_table.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;
constexpr int kTallestSignTree = 8;

// Whether a sphere decoder would visit so much of a tree of signs that it had better try it all.
bool is_crowded(const Tree& tree, double noise_var) {
    constexpr double kUnsure = 2.5;  // noise deviations from a level to the boundary
    const auto gains = tree.lower.diagonal().array().square();
    return tree.depth <= kUnrolledHeight ||
           2 * (gains < kUnsure * kUnsure * noise_var).count() > tree.depth;
}

// A number from 0 to 1 for each sample, which depends on its place alone.
Floats hashed_uniform(int at) {
    using Words = Lanes<std::uint32_t>;
    Words v = (lane_index<std::uint32_t>() + std::uint32_t(at + 1)) * 0x9e3779b1u;
    v = (v ^ v >> 15) * 0x85ebca6bu;
    v = (v ^ v >> 13) * 0xc2b2ae35u;
    return convert<float>(Ints(v >> 8)) * 0x1p-24f;
}

// Lists the likely paths to one target after another.
class Lister {
public:
    Lister(LaneChannel& lanes, const Model& model, double noise_var, int node_limit)
        : margin(2 * kNatsKept * noise_var),
          search_(lanes.search),
          stride_(1 + std::max(search_.path_size(), model.sources())),
          node_limit_(node_limit) {}

    // Calls visit(candidates), and returns the nodes that it took.
    template <class Visit>
    int run(const Floats* target, Visit visit) {
        if (!leaves_.rows()) leaves_ = Samples(1, kMaxLeaves * stride_ * kFloats);
        CandidateList list{Nearest<float>(search_.path_size()), margin,
                           reinterpret_cast<Floats*>(leaves_[0]), stride_};
        const int nodes = search_.run(target, node_limit_, list);
        visit(list);
        return nodes;
    }

    const float margin;

private:
    SphereDecoder<float>& search_;
    int stride_, node_limit_;
    Samples leaves_;
};

}  // namespace

void Detector::draw(const Channel& channel, double noise_var, std::uint8_t* indices) const {
    LaneChannel lanes(*this, channel, noise_var);
    Lister lister(lanes, model_, noise_var, node_limit_);
    Pacer pacer;
    for (int at = 0; at < samples_.count(); at += kFloats) {
        Floats target[kMaxSources];
        lanes.aim_at(at, lanes.tree.depth, target);
        pacer.count(lister.run(target, [&](CandidateList& list) {
            Floats weights[kMaxLeaves];
            Floats left = hashed_uniform(at) * list.weigh(weights);
            Floats* const path = list.nearest.path;
            for (int l = 0; l < list.count; left -= weights[l++]) {
                const auto chosen = (left >= 0) & (left < weights[l]);
                for (int j = 0; j < list.nearest.size; ++j)
                    path[j] = chosen ? list.path(l)[j] : path[j];
            }
            lanes.search.write_indices(path, at, samples_.count(), indices);
        }));
    }
}

// Fills in the posterior's own moments, and returns its means and the sum of its covariances.
std::pair<Samples, Mat> Detector::soft_decisions(const Channel& channel, double noise_var,
                                                 Moments& m) const {
    const int n = model_.sources(), count = samples_.count();
    LaneChannel lanes(*this, channel, noise_var);
    Lister lister(lanes, model_, noise_var, node_limit_);
    const Tree& tree = lanes.tree;
    const bool rotates = channel.model().phasors.rows(), is_whole = tree.depth == n;
    const bool by_signs =
        model_.levels() == 2 && !priors_ && is_whole && is_crowded(tree, noise_var);
    const bool by_pair = QamPair::suits(model_) && !priors_;
    // The sums run in the order of the tree, unless its paths lack the Q of a PAM.
    std::array<int, kMaxSources> source = tree.source;
    if (!is_whole) std::iota(source.begin(), source.end(), 0);
    m.indices.resize(std::size_t(model_.transmitters) * count);
    Samples means(n, count);
    Spread spread(n);
    Floats distance{};
    Pacer pacer;
    bool exact = true;
    const auto add_vector = [&](int at, auto size) __attribute__((always_inline)) {
        constexpr int kSize = kConstant<decltype(size)>;
        const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
        Floats target[kMaxSources], mean[kMaxSources], closest;
        const Floats outside =
            is_whole ? lanes.aim_at(at, size, target) : lanes.aim_at(at, tree.depth, target);
        Complexes phasors[kMaxSources / 2];
        for (int j = 0; rotates && j < size; j += 2) phasors[j / 2] = lanes.phasor(source[j] / 2);
        const auto rotate_path = [&](Floats* path) {
            for (int j = 0; rotates && j < size; j += 2) {
                const Complexes sent = Complexes{path[j], path[j + 1]} * phasors[j / 2];
                path[j] = sent.re, path[j + 1] = sent.im;
            }
        };
        const auto to_sources = [&](Floats* path) {
            if (!is_whole) {
                Floats x[kMaxSources];
                for (int j = 1; j < size; j += 2) x[j] = Floats{};
                for (int d = 0; d < tree.depth; ++d) x[tree.source[d]] = path[d];
                std::copy_n(x, n, path);
            }
            rotate_path(path);
        };
        const auto keep = [&](const Floats* nearest) {
            lanes.search.write_indices(nearest, at, count, m.indices.data());
        };
        int nodes = size;
        if (is_whole && lanes.search.finds_clear_path(target, size, lister.margin, mean, closest)) {
            keep(mean);
            rotate_path(mean);
        } else if (kSize && kSize <= kTallestSignTree && by_signs) {
            constexpr int kHeight = kSize && kSize <= kTallestSignTree ? kSize : 2;
            Floats all[1 << kHeight];
            closest = SignTree<float, kHeight>(lanes.search).run(target, mean, +all);
            keep(mean);
            spread.add(SignSums<kHeight>(all, closest, 0.5 / noise_var),
                       rotates ? phasors : nullptr, closest + outside, live, mean);
            rotate_path(mean);
            nodes += (1 << kHeight) / 4;
        } else if (kSize == QamPair::kDepth && by_pair) {
            const QamPair pair(lanes.search, target);
            closest = pair.nearest.distance;
            std::copy_n(pair.nearest.path, QamPair::kDepth, mean);
            keep(mean);
            spread.add(pair.sums(0.5 / noise_var, rotates, nodes), rotates ? phasors : nullptr,
                       closest + outside, live, mean);
            rotate_path(mean);
        } else {
            nodes = lister.run(target, [&](CandidateList& list) {
                closest = list.nearest.distance;
                Floats* const path = list.nearest.path;
                keep(path);
                to_sources(path);
                if (list.count > 1) {
                    for (int l = 0; l < list.count; ++l) to_sources(list.path(l));
                    spread.add(list, size, closest + outside, live, path);
                }
                for (int j = 0; j < size; ++j) mean[j] = path[j];
            });
            exact &= nodes < node_limit_;
        }
        closest = live * (closest + outside);
        distance += closest;
        spread.distance_power += closest * closest;
        for (int j = 0; j < size; ++j) store(means[source[j]] + at, live * mean[j]);
        m.nodes += kFloats * nodes;
        pacer.count(nodes);
    };
    with_constant(n, [&](auto size) {
        for (int at = 0; at < count; at += kFloats) add_vector(at, size);
    });
    if (!exact) m.indices.clear();

    Mat covariance(n, n);
    for (int i = 0; i < n; ++i) {
        m.errors(source[i]) = std::max(sum(spread.errors[i]), 0.f) / count;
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

Moments Detector::moments(const Channel& channel, double noise_var, bool may_be_rough) const {
    const int n = model_.sources(), count = samples_.count();
    const ChannelModel& variation = channel.model();
    Moments m;
    m.errors.setZero(n);
    Samples means;
    Mat covariance = Mat::Zero(n, n);
    std::optional<SignPosterior> signs = may_be_rough && noise_var > 0 && !priors_
                                             ? sign_posterior(samples_, model_, channel, noise_var)
                                             : std::nullopt;
    if (signs) {
        means = std::move(signs->means);
        covariance = signs->covariance;
        m.errors = signs->errors;
        m.log_likelihood = signs->log_likelihood;
        m.nodes = 2 * n * count;
        m.is_rough = true;
    } else if (noise_var > 0) {
        std::tie(means, covariance) = soft_decisions(channel, noise_var, m);
    } else {
        means = hard_decisions(channel, m);
        rotate(means, variation.phasors);
    }
    Samples rest = residuals(samples_, channel.matrix, variation.deviation, means);
    const double share = 1.0 / count;
    const Mat decided = products(rest, rest) * share;
    covariance *= share;
    Mat uncertain = product(channel.matrix, covariance);
    if (variation.deviation.rows() && noise_var > 0) {
        // Doubt arises in fades, where the channel is far from its mean. The distances know.
        const double assumed =
            channel.whitened(product_transposed(uncertain, channel.matrix)).trace();
        const double actual = m.distance - channel.whitened(decided).trace();
        uncertain *= std::clamp(actual / (assumed + 1e-30), 0.0, 1.0);
    }
    m.xx = products(means, means) * share + covariance;
    m.ex = products(rest, means) * share - uncertain;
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
