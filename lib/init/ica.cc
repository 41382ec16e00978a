#include "init/ica.h"

#include <Eigen/Geometry>

#include "blindmimo/checkpoint.h"
#include "simd/row_ops.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

// An eigenvector, of any length, of the least eigenvalue. That is not negative. From zero, Newton's
// method climbs to that root of the characteristic polynomial, and needs none of the closed form's
// trigonometry.
Eigen::Vector3d weakest_direction(const Eigen::Matrix3d& form) {
    constexpr double kConverged = 1e-4;  // of the trace; sampling errors are far larger
    constexpr int kMaxSteps = 24;        // at a triple root, a step goes a third of the way
    const auto adjugate = [](const Eigen::Matrix3d& m) {
        Eigen::Matrix3d result;
        for (int i = 0; i < 3; ++i) result.col(i) = m.col((i + 1) % 3).cross(m.col((i + 2) % 3));
        return result;
    };
    const Eigen::Matrix3d minors = adjugate(form);
    const double sum = form.trace(), pairs = minors.trace(), all = form.col(0).dot(minors.col(0));
    double root = 0, step = INFINITY;
    for (int i = 0; i < kMaxSteps && step > kConverged * sum; ++i) {
        step = (all - root * (pairs - root * (sum - root))) / (pairs - root * (2 * sum - 3 * root));
        root += step;
    }
    // At a root, each column of the adjugate is a multiple of the eigenvector.
    const Eigen::Matrix3d multiples = adjugate(form - root * Eigen::Matrix3d::Identity());
    int longest;
    if (!(multiples.diagonal().maxCoeff(&longest) > 0)) return {1, 0, 0};
    return multiples.col(longest);
}

// Mixing two streams by the angles (a, p) makes their kurtosis a quadratic form in the point
// (cos 2a, sin 2a cos p, sin 2a sin p) of a sphere, so the best mix lies along an eigenvector.
Eigen::Vector3d best_mix(const PairMoments& m, bool paired) {
    if (!paired) {
        // Half of this direction's angle, by the diagonal of a rhombus.
        const double x = m.stokes[1][1] - m.stokes[0][0], y = -2 * m.stokes[1][0];
        const double radius = std::sqrt(x * x + y * y);
        if (!(radius > 0)) return {1, 0, 0};
        return x >= 0 ? Eigen::Vector3d(radius + x, y, 0)
                      : Eigen::Vector3d(std::abs(y), std::copysign(radius - x, y), 0);
    }
    // Two PAM streams at right angles have a constant modulus too. This term tells them apart.
    const Complex q[3] = {m.ab, (m.bb - m.aa) / 2.0, Complex(0, 0.5) * (m.bb + m.aa)};
    Eigen::Matrix3d form;
    for (int i = 0; i < 3; ++i) {
        for (int j = 0; j <= i; ++j)
            form(i, j) = form(j, i) = m.stokes[i][j] + 4 * (q[i] * std::conj(q[j])).real();
    }
    const Eigen::Vector3d best = weakest_direction(form);
    return best(0) < 0 ? Eigen::Vector3d(-best) : best;
}

}  // namespace

// A chi-square test of the streams' kurtosis. Noise gains about two degrees of freedom from each
// angle that was chosen.
bool beats_noise(const Samples& streams, bool paired) {
    const int width = paired ? 2 : 1, n = streams.rows() / width;
    double chi_square = 0;
    for (int i = 0; i < n; ++i) {
        const StreamMoments m = stream_moments(streams, i, paired);
        const double cumulant = (m.fourth - std::norm(m.square)) / (m.power * m.power) - 2;
        const double deficit = std::max(-cumulant, 0.0);
        // QAM shows more on its best real axis than it does in |z|.
        const double on_axis = 1.5 * deficit + 0.5 * std::abs(m.fourth_power) / (m.power * m.power);
        chi_square +=
            streams.count() * (paired ? std::max(deficit * deficit / 4, on_axis * on_axis / 12)
                                      : deficit * deficit / 24);
    }
    return chi_square > 0.8 * n * n * width + 8;
}

void rotate_streams(Mat& rows, int a, int b, double cos, Complex sin, bool paired) {
    for (int j = 0; j < rows.cols(); ++j) {
        if (paired) {
            double *const x = &rows(2 * a, j), *const y = &rows(2 * b, j);
            const Complex p(x[0], x[1]), q(y[0], y[1]);
            const Complex first = cos * p + sin * q, second = cos * q - std::conj(sin) * p;
            x[0] = first.real(), x[1] = first.imag(), y[0] = second.real(), y[1] = second.imag();
        } else {
            const double p = rows(a, j), q = rows(b, j);
            rows(a, j) = cos * p + sin.real() * q, rows(b, j) = cos * q - sin.real() * p;
        }
    }
}

Components ica(Components found, bool paired) {
    constexpr int kMaxSweeps = 12;
    constexpr double kConverged = 0.12;  // radians; another sweep would turn by about its square
    const int n = found.streams.rows() / (paired ? 2 : 1), pairs = n * (n - 1) / 2;
    // A wide turn leaves its own pair settled, and all the others due for another look.
    int due = pairs;
    for (int sweep = 0; sweep < kMaxSweeps && due; ++sweep) {
        checkpoint();
        for (int a = 0; a < n; ++a) {
            for (int b = a + 1; b < n && due; ++b) {
                const Eigen::Vector3d point =
                    best_mix(pair_moments(found.streams, a, b, paired), paired);
                const double length = point.norm();
                const double gain = 1 / std::sqrt(2 * length * (length + point(0)));
                const double cos = gain * (length + point(0));
                const Complex sin = gain * Complex(point(1), point(2));
                rotate_streams(found.streams, a, b, cos, sin, paired);
                rotate_streams(found.rotation, a, b, cos, sin, paired);
                due = std::norm(sin) > kConverged * kConverged ? pairs - 1 : due - 1;
            }
        }
    }
    return found;
}

Components ica(const Projection& block) {
    return ica({Mat::Identity(block.rows(), block.rows()), block.whitened()}, block.model.paired);
}

}  // namespace blindmimo
