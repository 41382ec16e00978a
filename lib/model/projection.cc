#include "model/projection.h"

#include <cmath>

#include "simd/row_ops.h"

namespace blindmimo {
namespace {

// An eigenvector's sign or phase is arbitrary. Tying it to the first sample makes the search,
// and so the answer, independent of the order of the antennas.
void orient(BigMat& axes, const Block& block, double gain, bool paired) {
    Vec along = Vec::Zero(axes.rows());
    for (int j = 0; j < block.rows; ++j)
        along += axes.col(j) * (gain * block.samples[std::ptrdiff_t(j) * block.count]);
    for (int i = 0; i < axes.rows() / (paired ? 2 : 1); ++i) {
        const Complex first = paired ? Complex(along(2 * i), along(2 * i + 1)) : along(i);
        if (const double length = std::sqrt(std::norm(first)); length > 0)
            scale_column(axes.transpose(), i, first / length, paired);
    }
}

}  // namespace

Projection::Projection(const Block& block, const Model& model, int kept, double known_noise)
    : model(model) {
    constexpr double kQuietest = 1e-153, kLoudest = 1e152;  // their squares must be numbers too
    constexpr double kWeakestAxis = 1e-12;  // against the strongest; rounding lies just below
    const double peak = peak_magnitude(block);
    if (!(peak > kQuietest && peak < kLoudest)) {
        status = peak <= kQuietest ? Status::silent : Status::not_finite;
        return;
    }
    BigMat second_moments = covariance(block, 1 / peak);
    if (model.paired) keep_complex(second_moments);
    const Eigensystem eigen = eigensystem(second_moments, model.paired);
    if (!(eigen.values(std::min(kept, model.sources()) - 1) > kWeakestAxis * eigen.values(0))) {
        status = Status::rank_deficient;
        return;
    }
    const double mean_power = eigen.values.head(kept).mean();
    axes = eigen.vectors.topRows(kept);
    orient(axes, block, 1 / peak, model.paired);
    scale = peak * std::sqrt(mean_power);
    power = (eigen.values.head(kept) / mean_power).cwiseMax(kNoiseFloor);
    spare_power = std::max(eigen.values.tail(block.rows - kept).sum(), 0.0) / mean_power;
    if (!model.paired && block.rows % 2 == 0 && block.rows > kept) {
        BigMat proper = second_moments;
        keep_complex(proper);
        proper -= second_moments;
        impropriety = axes.lazyProduct(proper).squaredNorm() / std::pow(mean_power * kept, 2);
    }
    samples = project<float>(axes / scale, block);
    if (known_noise >= 0) {
        noise_var = known_noise / scale / scale;
        noise_var_error = 0.1;
    } else if (block.rows > kept) {
        const double degrees = double(block.rows - kept) * (block.count - model.transmitters);
        noise_var = spare_power * block.count / degrees;
        // Real antennas differ in noise, and the strongest directions are not the spare ones.
        noise_var_error = std::sqrt(2 / degrees + 0.04);
    }
}

Samples Projection::whitened() const {
    return transform(power.cwiseSqrt().cwiseInverse().asDiagonal(), samples);
}

Mat Projection::channel_of(const Mat& unmixer) const {
    return power.cwiseSqrt().asDiagonal() * inverse(unmixer);
}

Mat Projection::unmixer_of(const Mat& channel) const {
    return inverse(channel) * power.cwiseSqrt().asDiagonal();
}

Mat Projection::import_channel(const double* channel) const {
    return axes.lazyProduct(Eigen::Map<const BigMat>(channel, axes.cols(), model.sources())) /
           scale;
}

void Projection::export_channel(const Mat& channel, double* out) const {
    // A row-major matrix is its column-major transpose, and a Mat holds only so many antennas.
    const Mat transposed = channel.transpose() * scale;
    for (int first = 0; first < axes.cols(); first += kMaxSources) {
        const int antennas = std::min<int>(axes.cols() - first, kMaxSources);
        const Mat part = product(transposed, axes.middleCols(first, antennas));
        std::copy_n(part.data(), part.size(), out + first * model.sources());
    }
}

Samples with_quarter_rotations(const Samples& samples, bool paired) {
    const int count = samples.count();
    Samples result(samples.rows(), paired ? 2 * count : count);
    for (int i = 0; i < samples.rows(); ++i) {
        std::copy_n(samples[i], count, result[i]);
        if (!paired) continue;
        std::transform(samples[i ^ 1], samples[i ^ 1] + count, result[i] + count,
                       [sign = i % 2 ? 1.f : -1.f](float v) { return sign * v; });
    }
    return result;
}

}  // namespace blindmimo
