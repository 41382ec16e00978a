#include "detect/sign_table.h"

#include "simd/lanes.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>, kHalf = 4, kSigns = 2 * kHalf, kPaths = 1 << kHalf;
constexpr float kWidestCoupling = 37;  // nats
constexpr float kOctaves = 120;        // of A and B, which must span twice the coupling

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

// Lane i gets that binary digit of the path `first` + i, as a sign.
Floats signs(int digit, int first) {
    return convert<float>(((lane_index<std::int32_t>() + first) >> digit & 1) * 2 - 1);
}

// For each path of a half, the sum of the four terms with that path's signs.
[[gnu::always_inline]] inline void signed_sums(const Floats* terms, Floats* sums) {
    sums[0] = Floats{};
#pragma GCC unroll 4
    for (int i = 0; i < kHalf; ++i) {
        for (int path = 0; path < 1 << i; ++path) {
            sums[path + (1 << i)] = sums[path] + terms[i];
            sums[path] -= terms[i];
        }
    }
}

// What all samples share. `gram` is in nats.
struct PathTables {
    float energy[2][kPaths];  // of each half's paths
    float c[kPaths][kPaths];
    bool fits_a_float = true;

    explicit PathTables(const Mat& gram) {
        const float scale = std::exp(kWidestCoupling);
        for (int at = 0; at < kPaths; at += kFloats) {
            const auto applied = [&](int row, int half) {
                Floats total{};
                for (int j = 0; j < kHalf; ++j)
                    total += float(gram(row, half * kHalf + j)) * signs(j, at);
                return total;
            };
            Floats of_u{}, of_v{}, across[kHalf], nats[kPaths];
            for (int i = 0; i < kHalf; ++i) {
                of_u += signs(i, at) * applied(i, 0);
                of_v += signs(i, at) * applied(kHalf + i, 1);
                across[i] = applied(i, 1);
            }
            store(energy[0] + at, 0.5f * of_u);
            store(energy[1] + at, 0.5f * of_v);
            signed_sums(across, nats);
            for (int u = 0; u < kPaths; ++u) {
                fits_a_float &= !any_below(splat(kWidestCoupling), magnitude(nats[u]));
                if (!fits_a_float) return;
                store(c[u] + at, scale * exp_minus(nats[u] + kWidestCoupling, 1, kOctaves));
            }
        }
    }
};

// A or B over its largest value, whose logarithm is returned.
Floats half_likelihoods(const Floats* matched, const float* energy, Floats* out) {
    Floats nats[kPaths], top = splat(-INFINITY);
    signed_sums(matched, nats);
    for (int path = 0; path < kPaths; ++path) top = max(top, nats[path] -= energy[path]);
    for (int path = 0; path < kPaths; ++path) out[path] = exp_minus(top - nats[path], 1, kOctaves);
    return top;
}

// log(v) for v > 0, to about five digits.
Floats logarithm(Floats v) {
    const Ints octaves = (Ints(v) >> 23) - 127;
    const Floats rest = Floats(Ints(v) - (octaves << 23)) * float(M_SQRT1_2);
    const Floats z = (rest - 1.f) / (rest + 1.f);
    return (convert<float>(octaves) + 0.5f) * float(M_LN2) +
           z * (2.f + z * z * (2.f / 3 + z * z * 0.4f));
}

// Of the weights of a half's paths: that of all, and that of those in which sign i is +1.
struct Marginals {
    Floats total, positive[kHalf];

    // Uses the weights up.
    [[gnu::always_inline]] explicit Marginals(Floats* weights) {
#pragma GCC unroll 4
        for (int i = kHalf - 1; i >= 0; --i) {
            const Floats* const upper = weights + (1 << i);
            positive[i] = upper[0];
            for (int path = 1; path < 1 << i; ++path) positive[i] += upper[path];
            for (int path = 0; path < 1 << i; ++path) weights[path] += upper[path];
        }
        total = weights[0];
    }
};

// The weight of all paths, and for j <= i that of those in which the signs i and j are both +1.
struct PairWeights {
    Floats total, both[kSigns][kSigns];

    PairWeights(const Floats* a, const Floats* b, const float (*c)[kPaths]) {
        Floats of_u[kPaths], of_v[kPaths]{}, with_positive[kHalf][kPaths];
        for (int u = 0; u < kPaths; ++u) {
            Floats given_u[kPaths];
            for (int v = 0; v < kPaths; ++v) given_u[v] = c[u][v] * b[v];
            const Marginals over_v(given_u);
            of_u[u] = a[u] * over_v.total;
            for (int i = 0; i < kHalf; ++i) with_positive[i][u] = a[u] * over_v.positive[i];
        }
        for (int u = 0; u < kPaths; ++u) {
            for (int v = 0; v < kPaths; ++v) of_v[v] += c[u][v] * a[u];
        }
        for (int v = 0; v < kPaths; ++v) of_v[v] *= b[v];
        for (int i = 0; i < kHalf; ++i)
            std::copy_n(Marginals(with_positive[i]).positive, kHalf, both[kHalf + i]);
        within_half(of_u, 0);
        within_half(of_v, kHalf);
    }

private:
    void within_half(Floats* weights, int first) {
#pragma GCC unroll 16
        for (int pair = 0; pair < kHalf * kHalf; ++pair) {
            const int i = pair / kHalf, j = pair % kHalf;
            if (j >= i) continue;
            Floats weight{};
#pragma GCC unroll 16
            for (int path = 0; path < kPaths; ++path) {
                if (path >> i & path >> j & 1) weight += weights[path];
            }
            both[first + i][first + j] = weight;
        }
        const Marginals single(weights);
        for (int i = 0; i < kHalf; ++i) both[first + i][first + i] = single.positive[i];
        total = single.total;
    }
};

}  // namespace

std::optional<SignPosterior> sign_posterior(const Samples& samples, const Model& model,
                                            const Channel& channel, double noise_var) {
    const int n = model.sources(), count = samples.count();
    if (model.levels() != 2 || n <= kHalf || n > kSigns || !model.is_sent(1) ||
        channel.model().varies()) {
        return {};
    }
    // Signs that no antenna hears fill up the second half.
    Mat white = channel.white_matrix();
    white.conservativeResize(Eigen::NoChange, kSigns);
    white.rightCols(kSigns - n).setZero();
    const Mat filter = white.transpose() * (1 / noise_var), gram = product(filter, white);
    if (!(gram.topRightCorner<kHalf, kHalf>().norm() < kWidestCoupling / 2)) return {};
    const PathTables tables(gram);
    if (!tables.fits_a_float) return {};

    [[maybe_unused]] const FlushToZero flush;
    const Samples whitened = channel.coloured() ? transform(channel.whitener, samples) : Samples();
    const Samples& y = channel.coloured() ? whitened : samples;
    const Samples matched = transform(filter, y);
    SignPosterior found{Samples(n, count), Mat(n, n), Vec(n), 0};
    Floats covariance[kSigns][kSigns], errors[kSigns], logs{};
    for (int i = 0; i < kSigns; ++i) std::fill_n(covariance[i], i + 1, errors[i] = Floats{});
    for (int at = 0; at < count; at += kFloats) {
        const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
        Floats along[kSigns], a[kPaths], b[kPaths], power{}, positive[kSigns];
        for (int i = 0; i < kSigns; ++i) along[i] = load(matched[i] + at);
        for (int r = 0; r < y.rows(); ++r) power += load(y[r] + at) * load(y[r] + at);
        const Floats scale = half_likelihoods(along, tables.energy[0], a) +
                             half_likelihoods(along + kHalf, tables.energy[1], b);
        const PairWeights weights(a, b, tables.c);
        const Floats total = weights.total + (1.f - live), share = live / total;
        logs += live * (scale - power * float(0.5 / noise_var) + logarithm(total));
#pragma GCC unroll 8
        for (int i = 0; i < kSigns; ++i) {
            positive[i] = share * weights.both[i][i];
            errors[i] += min(positive[i], live - positive[i]);
            for (int j = 0; j <= i; ++j)
                covariance[i][j] += share * weights.both[i][j] - positive[i] * positive[j];
        }
        for (int i = 0; i < n; ++i) store(found.means[i] + at, 2.f * positive[i] - live);
    }
    for (int i = 0; i < n; ++i) {
        found.errors(i) = std::max(sum(errors[i]), 0.f) / count;
        for (int j = 0; j <= i; ++j)
            found.covariance(i, j) = found.covariance(j, i) = 4 * sum(covariance[i][j]);
    }
    const double each = kSigns * M_LN2 + samples.rows() * std::log(2 * M_PI * noise_var) / 2;
    found.log_likelihood = sum(logs) - each * count;
    return found;
}

}  // namespace blindmimo
