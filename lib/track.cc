#include "track.h"

#include <cmath>
#include <vector>

#include "judge.h"
#include "simd/nearest.h"
#include "simd/row_ops.h"
#include "triangle.h"

namespace blindmimo {
namespace {

// Returns the basis of the channel's span, or an empty matrix if the search was cut short.
Mat decide(const Samples& samples, const Mat& channel, const Model& model, std::uint8_t* levels) {
    constexpr int kNodesForEachSource = 64;
    const auto triangle = triangulate(channel);
    Samples targets(model.sources, samples.count());
    transform(triangle.basis, samples, targets);
    const bool exact = nearest_points(targets, triangle.lower, triangle.order.data(), model,
                                      kNodesForEachSource * model.sources, levels);
    return exact ? triangle.basis : Mat();
}

Mat mean_product(const Samples& a, const Samples& b, bool paired) {
    Mat product = products(a, b) / a.count();
    if (paired) keep_complex(product);
    return product;
}

}  // namespace

bool track(const Block& block, const Model& model, const Forecast& hint, const Decoded& out) {
    constexpr double kQuietest = 1e-4;  // any less noise drowns in the rounding of the sums below
    const int n = model.sources, rows = block.rows, count = block.count;
    // On a short block, the decisions may fit in more than one way.
    if (rows > kMaxSources || count < 8 * model.levels * n) return false;

    Mat channel = Eigen::Map<const BigMat>(hint.channel.data(), rows, n);
    const double scale = channel.cwiseAbs().maxCoeff();
    channel /= scale;
    const Samples samples = narrowed(block, 1 / scale);
    const Mat yy = mean_product(samples, samples, model.paired);
    const Mat expected = model.power() * channel.lazyProduct(channel.transpose());
    const double old_noise = hint.noise_var / scale / scale;
    const Mat identity = Mat::Identity(rows, rows);
    if (!((yy - expected - old_noise * identity).norm() < 0.25 * yy.norm())) return false;
    if (old_noise < kQuietest * yy.trace() / rows) return false;

    if (decide(samples, channel, model, out.levels).size() == 0) return false;
    const Samples symbols = as_levels(out.levels, model, count);
    const Mat xx = mean_product(symbols, symbols, model.paired);
    const Mat yx = mean_product(samples, symbols, model.paired);
    channel = yx.lazyProduct(inverse(xx));
    const Mat residual = yy - channel.lazyProduct(yx.transpose());
    const double noise = residual.trace() / rows * count / (count - model.transmitters());
    const bool steady = noise > 0 && noise < old_noise * (1.1 + 5 / std::sqrt(rows * count));
    if (!steady || !(colour_strain(residual, count, model) < 1) ||
        !(dependence_strain(xx, count, model) < 1))
        return false;

    // Where many decisions hang on so small a change, hard ones have biased the fit.
    const std::vector<std::uint8_t> first(out.levels, out.levels + std::size_t(n) * count);
    const Mat basis = decide(samples, channel, model, out.levels);
    if (basis.size() == 0) return false;
    int changed = 0;
    for (std::size_t i = 0; i < first.size(); ++i) changed += first[i] != out.levels[i];
    if (changed > 0.015 * n * count || is_smooth(out.levels, count, model)) return false;

    Eigen::Map<BigMat>(out.channel, rows, n) = channel * scale;
    *out.noise_var = noise * scale * scale;
    if (out.combiner) Eigen::Map<BigMat>(out.combiner, n, rows) = basis / std::sqrt(*out.noise_var);
    return true;
}

}  // namespace blindmimo
