#include "detect/sign_table.h"

#include "simd/lanes.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>, kHalf = 4, kPaths = 1 << kHalf;
constexpr double kWidestCoupling = 37;  // nats
constexpr float kOctaves = 120;         // of A and B, which must span twice the coupling

// Products that underflow do not matter here, and x86 is slow to round them.
class FlushToZero {
#if defined(__SSE2__)
public:
    FlushToZero() { _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON); }
    ~FlushToZero() { _MM_SET_FLUSH_ZERO_MODE(outer_); }

private:
    unsigned outer_ = _MM_GET_FLUSH_ZERO_MODE();
#endif
};

// A column for each path. Row i is the path's binary digit i, as a sign.
const Mat& signs() {
    static const Mat table = Mat::NullaryExpr(
        kHalf, kPaths, [](Eigen::Index i, Eigen::Index path) { return 2. * (path >> i & 1) - 1; });
    return table;
}

// A or B, over its largest value, from the four rows of `matched` that begin at `first`. Adds the
// logarithms of those largest values to `log_scale`.
Samples half_likelihoods(const Samples& matched, const Mat& gram, int first, double& log_scale) {
    const Mat applied = product(gram.block(first, first, kHalf, kHalf), signs());
    float energy[kPaths];
    for (int path = 0; path < kPaths; ++path)
        energy[path] = applied.col(path).dot(signs().col(path)) / 2;
    Samples out(kPaths, matched.count());
    Floats tops{};
    for (int at = 0; at < out.count(); at += kFloats) {
        Floats nats[kPaths];
        nats[0] = Floats{};
#pragma GCC unroll 4
        for (int i = 0; i < kHalf; ++i) {
            const Floats along = load(matched[first + i] + at);
            for (int path = 0; path < 1 << i; ++path) {
                nats[path + (1 << i)] = nats[path] + along;
                nats[path] -= along;
            }
        }
        Floats top = splat(-INFINITY);
        for (int path = 0; path < kPaths; ++path) top = max(top, nats[path] -= energy[path]);
        for (int path = 0; path < kPaths; ++path)
            store(out[path] + at, exp_minus(top - nats[path], 1, kOctaves));
        tops += lane_index<float>() < float(out.count() - at) ? top : Floats{};
    }
    log_scale += sum(tops);
    return out;
}

// exp(-nats), entry by entry.
Mat coupling_table(const Mat& nats) {
    Mat table(kPaths, kPaths);
    const float scale = std::exp(kWidestCoupling);
    for (int at = 0; at < table.size(); at += kFloats) {
        Floats some;
        for (int i = 0; i < kFloats; ++i) some[i] = nats.data()[at + i] + kWidestCoupling;
        some = scale * exp_minus(some, 1, kOctaves);
        for (int i = 0; i < kFloats; ++i) table.data()[at + i] = some[i];
    }
    return table;
}

// log(v) for v > 0, to about five digits.
Floats logarithm(Floats v) {
    const Ints octaves = (Ints(v) >> 23) - 127;
    const Floats rest = Floats(Ints(v) - (octaves << 23)) * float(M_SQRT1_2);
    const Floats z = (rest - 1.f) / (rest + 1.f);
    return (convert<float>(octaves) + 0.5f) * float(M_LN2) +
           z * (2.f + z * z * (2.f / 3 + z * z * 0.4f));
}

// Stores the signs' means under the weights of one half's paths. Adds up twice their error rates.
void add_means(Floats* weights, Floats live, int first, int at, Samples& means, Floats* errors) {
#pragma GCC unroll 4
    for (int i = kHalf - 1; i >= 0; --i) {
        Floats mean{};
        for (int path = 0; path < 1 << i; ++path) {
            mean += weights[path + (1 << i)] - weights[path];
            weights[path] += weights[path + (1 << i)];
        }
        if (first + i >= means.rows()) continue;
        store(means[first + i] + at, mean);
        errors[first + i] += live - magnitude(mean);
    }
}

}  // namespace

std::optional<SignPosterior> sign_posterior(const Samples& samples, const Model& model,
                                            const Channel& channel, double noise_var) {
    const int n = model.sources(), count = samples.count();
    if (model.levels() != 2 || n <= kHalf || n > 2 * kHalf || !model.is_sent(1) ||
        channel.model().varies()) {
        return {};
    }
    // Signs that no antenna hears fill up the second half.
    Mat white = Mat::Zero(samples.rows(), 2 * kHalf);
    white.leftCols(n) = channel.white_matrix();
    const Mat filter = white.transpose() / noise_var, gram = product(filter, white);
    if (!(gram.topRightCorner(kHalf, kHalf).norm() < kWidestCoupling / 2)) return {};
    const Mat nats =
        product(signs().transpose(), product(gram.topRightCorner(kHalf, kHalf), signs()));
    if (!(nats.maxCoeff() < kWidestCoupling)) return {};

    [[maybe_unused]] const FlushToZero flush;
    const Samples matched =
        transform(channel.coloured() ? product(filter, channel.whitener) : filter, samples);
    const Mat c = coupling_table(nats);
    double log_mass = 0;
    Samples a = half_likelihoods(matched, gram, 0, log_mass);
    const Samples b = half_likelihoods(matched, gram, kHalf, log_mass);
    const Samples over_v = transform(c, b), over_u = transform(c.transpose(), a);

    SignPosterior found{Samples(n, count), Mat(2 * kHalf, 2 * kHalf), Vec(n), 0};
    Floats errors[2 * kHalf]{}, logs{};
    for (int at = 0; at < count; at += kFloats) {
        const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
        Floats weights[kPaths], total = 1.f - live;
        for (int u = 0; u < kPaths; ++u)
            total += weights[u] = load(a[u] + at) * load(over_v[u] + at);
        logs += live * logarithm(total);
        const Floats share = live / total;
        for (int u = 0; u < kPaths; ++u) {
            weights[u] *= share;
            store(a[u] + at, share * load(a[u] + at));
        }
        add_means(weights, live, 0, at, found.means, errors);
        for (int v = 0; v < kPaths; ++v)
            weights[v] = load(b[v] + at) * load(over_u[v] + at) * share;
        add_means(weights, live, kHalf, at, found.means, errors);
    }
    for (int i = 0; i < n; ++i) found.errors(i) = std::max(sum(errors[i]), 0.f) / (2 * count);

    const Mat joint = products(a, b).cwiseProduct(c);  // how often each path was sent
    const Mat across = product_transposed(product(signs(), joint), signs());
    const auto within = [](const Vec& often) {
        return product_transposed(signs() * often.asDiagonal(), signs());
    };
    found.xx << within(joint.rowwise().sum()), across, across.transpose(),
        within(joint.colwise().sum().transpose());
    found.xx = Mat(found.xx.topLeftCorner(n, n));

    const Samples whitened = channel.coloured() ? transform(channel.whitener, samples) : Samples();
    double power = 0;
    for (int r = 0; r < samples.rows(); ++r)
        power += energy((channel.coloured() ? whitened : samples)[r], count);
    const double each = 2 * kHalf * M_LN2 + samples.rows() * std::log(2 * M_PI * noise_var) / 2;
    found.log_likelihood = log_mass + sum(logs) - power / (2 * noise_var) - each * count;
    return found;
}

}  // namespace blindmimo
