#include "estimate/track.h"

#include "simd/row_ops.h"
#include "validate/fit_tests.h"
#include "validate/symbol_tests.h"
#include "validate/thresholds.h"

namespace blindmimo {
namespace {

Mat mean_product(const Samples& a, const Samples& b, bool paired) {
    Mat product = products(a, b) / a.count();
    if (paired) keep_complex(product);
    return product;
}

bool explains_covariance(const Mat& channel, const Model& model, const Mat& covariance,
                         double noise_var) {
    Mat weighted = channel;
    for (int j = 0; j < channel.cols(); ++j) weighted.col(j) *= model.power(j);
    Mat rest = covariance - product_transposed(weighted, channel);
    rest.diagonal().array() -= noise_var;
    return rest.norm() < 0.25 * covariance.norm();
}

}  // namespace

bool track(const Block& block, const Model& model, const Prediction& hint, const Decoded& out) {
    constexpr double kQuietest = 1e-4;  // any less noise drowns in the rounding of the sums below
    constexpr int kNodesForEachSource = 64;
    const int n = model.sources(), rows = block.rows, count = block.count;
    // On a short block, the decisions may fit in more than one way.
    if (rows > kMaxSources || count < 8 * model.fineness() * n) return false;

    Channel channel{Eigen::Map<const BigMat>(hint.channel.data(), rows, n)};
    const double scale = channel.matrix.cwiseAbs().maxCoeff();
    channel.matrix /= scale;
    const Samples samples = narrowed(block, 1 / scale);
    const Mat yy = mean_product(samples, samples, model.paired);
    const double old_noise = hint.noise_var / scale / scale;
    if (!explains_covariance(channel.matrix, model, yy, old_noise)) return false;
    if (old_noise < kQuietest * yy.trace() / rows) return false;

    const Detector detector(samples, model, kNodesForEachSource * n);
    if (!detector.decide(channel, old_noise, out.indices).exact) return false;
    const Samples symbols = as_symbols(out.indices, model, count);
    const Mat xx = mean_product(symbols, symbols, model.paired);
    const Mat yx = mean_product(samples, symbols, model.paired);
    channel.matrix = product(yx, inverse(xx));
    const Mat residual = yy - product_transposed(channel.matrix, yx);
    const double noise = residual.trace() / rows * count / (count - model.transmitters);
    const bool steady = noise > 0 && noise < old_noise * (1.1 + 5 / std::sqrt(rows * count));
    if (!steady || !(sphericity(residual, count, model) < kSuspect) ||
        !(independence(xx, count, model) < kSuspect) ||
        autocorrelation(symbols, model) > kThresholds[test::autocorrelation]) {
        return false;
    }

    // Where many decisions hang on so small a change, hard ones have biased the fit.
    const std::size_t size = std::size_t(model.transmitters) * count;
    const std::vector<std::uint8_t> first(out.indices, out.indices + size);
    if (!detector.decide(channel, noise, out.indices).exact) return false;
    int changed = 0;
    for (std::size_t i = 0; i < size; ++i) changed += first[i] != out.indices[i];
    Statistics statistics;
    if (changed > 0.015 * n * count ||
        !test_symbols(samples, model, channel, noise, out.indices, statistics)) {
        return false;
    }

    Eigen::Map<BigMat>(out.channel, rows, n) = channel.matrix * scale;
    *out.noise_var = noise * scale * scale;
    if (out.combiner) {
        Eigen::Map<BigMat> combiner(out.combiner, combiner_rows(model, rows, false), rows);
        const Mat basis = rows <= n ? Mat(Mat::Identity(rows, rows))
                                    : triangulate(channel.matrix, model, false).basis;
        combiner.setZero();
        combiner.topRows(basis.rows()) = basis / std::sqrt(*out.noise_var);
    }
    return true;
}

}  // namespace blindmimo
