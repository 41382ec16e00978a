#include "access/combiner.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <numeric>

namespace blindmimo::random_access {
namespace {

using complex_algebra::inverse;

constexpr double kPooled = 2;    // symbols' worth of the whole run's covariance in each segment's
constexpr double kFloor = 1e-5;  // of the power
constexpr double kMostLeverage = 0.9;  // it is 1 where a segment has as few symbols as inputs
constexpr double kLeastNoise = 1e-4, kMostNoise = 1e4;  // they keep the LLRs finite

struct Moments {
    Matrix gram;   // of y
    Vector cross;  // of y and s
    double energy;
    int count;
};

// Of each segment, the inverse of the sum of n n'.
std::vector<Matrix> inverse_scatters(const std::vector<Moments>& segments, const Vector& h,
                                     int count) {
    std::vector<Matrix> scatters;
    Matrix pooled = Matrix::Zero(h.size(), h.size());
    for (const Moments& each : segments) {
        const Matrix mixed = (each.cross - each.energy / 2 * h).lazyProduct(h.adjoint());
        pooled += scatters.emplace_back(each.gram - mixed - mixed.adjoint());
        pooled.diagonal().array() += kFloor * each.gram.trace().real() + 1e-100;
    }
    for (Matrix& each : scatters) each = inverse(each + kPooled / count * pooled);
    return scatters;
}

// By least squares, and then again with more weight where the interference is weak.
Vector signature(const std::vector<Moments>& segments, int count) {
    const Eigen::Index size = segments[0].cross.size();
    Vector cross = Vector::Zero(size);
    double energy = 0;
    for (const Moments& each : segments) {
        cross += each.cross;
        energy += each.energy;
    }
    const std::vector<Matrix> inverses = inverse_scatters(segments, cross / energy, count);
    Matrix information = Matrix::Zero(size, size);
    cross.setZero();
    for (std::size_t i = 0; i < segments.size(); ++i) {
        information += segments[i].count * segments[i].energy * inverses[i];
        cross += segments[i].count * inverses[i].lazyProduct(segments[i].cross);
    }
    return inverse(information).lazyProduct(cross);
}

}  // namespace

Vector mvdr(Matrix covariance, const Vector& signature, double loading) {
    covariance.diagonal().array() += loading * signature.squaredNorm() + 1e-100;
    const Vector unscaled = covariance.llt().solve(signature);
    return unscaled.conjugate() / (unscaled.dot(signature).real() + 1e-100);
}

void combine(const Rows& rows, const float* energy, const std::vector<int>& edges, Sample* z,
             float* noise_var) {
    const int size = int(rows.rows()) - 1, count = int(rows.cols());
    std::vector<Moments> segments;
    for (std::size_t i = 0; i + 1 < edges.size(); ++i) {
        const Matrix sums = scatter(rows, edges[i], edges[i + 1]);
        segments.push_back({sums.topLeftCorner(size, size), sums.col(size).head(size),
                            std::accumulate(energy + edges[i], energy + edges[i + 1], 1e-3),
                            edges[i + 1] - edges[i]});
    }
    const Vector h = signature(segments, count);
    const std::vector<Matrix> inverses = inverse_scatters(segments, h, count);

    Vector error(size), whitened(size);
    for (std::size_t i = 0; i < segments.size(); ++i) {
        const double gain = h.dot(inverses[i].lazyProduct(h)).real() + 1e-20;
        double spread = 0;
        for (int t = edges[i]; t < edges[i + 1]; ++t) {
            const Complex mean = rows(size, t);
            error = rows.col(t).head(size).cast<Complex>() - h * mean;
            whitened.noalias() = inverses[i].lazyProduct(error);
            // A symbol is left out of its own combiner, or wrong decisions would confirm
            // themselves.
            const Complex along = h.dot(whitened);
            const double leverage = error.dot(whitened).real() - norm(along) / gain;
            const Complex miss = along / (gain * (1 - std::clamp(leverage, 0.0, kMostLeverage)));
            z[t] = Sample(mean + miss);
            spread += norm(miss) + energy[t] - norm(mean);
        }
        std::fill(noise_var + edges[i], noise_var + edges[i + 1],
                  float(std::clamp(spread / segments[i].count, kLeastNoise, kMostNoise)));
    }
}

}  // namespace blindmimo::random_access
