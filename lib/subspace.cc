#include "subspace.h"

#include <cmath>

#include "simd/row_ops.h"

namespace blindmimo {
namespace {

// An eigenvector's sign or phase is arbitrary. Tying it to the first sample makes the search,
// and so the answer, independent of the order of the antennas.
void orient(BigMat& axes, const Block& block, double gain, bool paired) {
    Eigen::VectorXd first(block.rows);
    for (int j = 0; j < block.rows; ++j) {
        first(j) = gain * block.samples[std::ptrdiff_t(j) * block.count];
    }
    const Vec along = axes * first;
    for (int i = 0; i < axes.rows(); i += paired ? 2 : 1) {
        if (!paired) {
            if (along(i) < 0) axes.row(i) *= -1;
        } else if (const double length = along.segment<2>(i).norm(); length > 0) {
            Eigen::Matrix2d turn;
            turn << along(i), along(i + 1), -along(i + 1), along(i);
            axes.middleRows<2>(i) = turn / length * axes.middleRows<2>(i);
        }
    }
}

}  // namespace

Subspace find_subspace(const Block& block, const Model& model) {
    constexpr double kQuietest = 1e-153, kLoudest = 1e152;  // their squares must be numbers too
    constexpr double kWeakestAxis = 1e-12;  // against the strongest; rounding lies just below
    Subspace subspace;
    const double peak = peak_magnitude(block);
    if (!(peak > kQuietest && peak < kLoudest)) {
        subspace.status = peak <= kQuietest ? Status::silent : Status::not_finite;
        return subspace;
    }
    BigMat second_moments = covariance(block, 1 / peak);
    if (model.paired) keep_complex(second_moments);
    const Eigensystem eigen = eigensystem(second_moments, model.paired);
    const int n = model.sources;
    if (!(eigen.values(n - 1) > kWeakestAxis * eigen.values(0))) {
        subspace.status = Status::rank_deficient;
        return subspace;
    }
    const double mean_power = eigen.values.head(n).mean();
    subspace.axes = eigen.vectors.topRows(n);
    orient(subspace.axes, block, 1 / peak, model.paired);
    subspace.scale = peak * std::sqrt(mean_power);
    subspace.power = eigen.values.head(n) / mean_power;
    subspace.spare_power = std::max(eigen.values.tail(block.rows - n).sum(), 0.0) / mean_power;
    return subspace;
}

}  // namespace blindmimo
