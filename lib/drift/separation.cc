#include "drift/separation.h"

#include <Eigen/Eigenvalues>
#include <unsupported/Eigen/FFT>

#include "blindmimo/checkpoint.h"

namespace blindmimo {
namespace {

using Complex = std::complex<double>;

// Mixing two streams by the angles (a, p) makes their kurtosis a quadratic form in the point
// (cos 2a, sin 2a cos p, sin 2a sin p) of a sphere, so the best mix is an eigenvector.
Eigen::Vector3d flattest_mix(const Streams& streams, int first, int second) {
    Eigen::Matrix3d form = Eigen::Matrix3d::Zero();
    Complex aa, bb, ab;
    for (int t = 0; t < streams.rows(); ++t) {
        const Complex a = streams(t, first), b = streams(t, second), cross = b * std::conj(a);
        const Eigen::Vector3d r(std::norm(a) - std::norm(b), 2 * cross.real(), -2 * cross.imag());
        form += r * r.transpose();
        aa += a * a;
        bb += b * b;
        ab += a * b;
    }
    // Two PAM streams at right angles have a constant modulus too. This term tells them apart.
    const Eigen::Vector3cd q(ab, (bb - aa) / 2.0, Complex(0, 0.5) * (bb + aa));
    form += 4.0 / streams.rows() * (q * q.adjoint()).real();
    Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
    const Eigen::Vector3d best = solver.computeDirect(form).eigenvectors().col(0);
    return best(0) < 0 ? Eigen::Vector3d(-best) : best;
}

void mix(Eigen::MatrixXcd& columns, int first, int second, double cos, Complex sin) {
    for (int t = 0; t < columns.rows(); ++t) {
        const Complex a = columns(t, first), b = columns(t, second);
        columns(t, first) = cos * a + sin * b;
        columns(t, second) = cos * b - std::conj(sin) * a;
    }
}

}  // namespace

Eigen::MatrixXcd separate(Streams white) {
    constexpr int kMaxSweeps = 10;
    constexpr double kSettled = 0.02;
    const int n = white.cols();
    Eigen::MatrixXcd unitary = Eigen::MatrixXcd::Identity(n, n);
    for (int sweep = 0; sweep < (n == 2 ? 1 : kMaxSweeps); ++sweep) {
        double widest = 0;
        for (int a = 0; a < n; ++a) {
            for (int b = a + 1; b < n; ++b) {
                checkpoint();
                const Eigen::Vector3d point = flattest_mix(white, a, b);
                const double cos = std::sqrt((1 + point(0)) / 2);
                const Complex sin = Complex(point(1), point(2)) / (2 * cos);
                mix(white, a, b, cos, sin);
                mix(unitary, a, b, cos, sin);
                widest = std::max(widest, std::abs(sin));
            }
        }
        if (!(widest > kSettled)) break;
    }
    return unitary;
}

Eigen::ArrayXd spectrum(const Eigen::VectorXcd& values) {
    thread_local Eigen::FFT<double> fft;  // keeps its plans
    Eigen::Index size = 64;
    while (size < 2 * values.size()) size *= 2;
    Eigen::VectorXcd padded = Eigen::VectorXcd::Zero(size), bins(size);
    padded.head(values.size()) = values;
    fft.fwd(bins.data(), padded.data(), size);
    const Eigen::ArrayXd power = bins.array().abs2();
    return power / (power.mean() + 1e-300);
}

double peak_frequency(const Eigen::ArrayXd& spectrum, int bin) {
    const int size = spectrum.size();
    const auto height = [&](int step) { return std::sqrt(spectrum((bin + step + size) % size)); };
    const double bend = 2 * height(0) - height(-1) - height(1);
    const double shift =
        bend > 0 ? std::clamp((height(1) - height(-1)) / (2 * bend), -1.0, 1.0) : 0;
    return std::remainder(2 * M_PI * (bin + shift) / size, 2 * M_PI);
}

Eigen::VectorXcd tone(int count, double rate) {
    Eigen::VectorXcd values(count);
    const Complex step = std::polar(1.0, rate);
    Complex value = std::polar(1.0, -rate * count / 2);
    for (int t = 0; t < count; ++t, value *= step) values(t) = value;
    return values;
}

}  // namespace blindmimo
