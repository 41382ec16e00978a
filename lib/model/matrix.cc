#include "model/matrix.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <utility>

namespace blindmimo {
namespace {

// Up to this size, Jacobi's rotations are quicker than Eigen's QR steps with their allocations.
constexpr int kLargestJacobi = 4;

// T is Complex for a paired matrix, and otherwise double.
template <class T>
Eigensystem jacobi_eigensystem(const BigMat& symmetric) {
    using Eigen::numext::abs2, Eigen::numext::conj;
    constexpr int kWidth = sizeof(T) / sizeof(double), kMaxSweeps = 12;
    constexpr double kUncorrelated = 1e-24;  // a squared correlation; samples are floats after this
    const int n = symmetric.rows() / kWidth;
    T cross[kLargestJacobi][kLargestJacobi], axes[kLargestJacobi][kLargestJacobi] = {};
    double power[kLargestJacobi];
    for (int i = 0; i < n; ++i) {
        power[i] = symmetric(kWidth * i, kWidth * i);
        axes[i][i] = 1;
        for (int j = 0; j < n; ++j) {
            if constexpr (kWidth == 2) cross[i][j] = complex_entry(symmetric, i, j);
            if constexpr (kWidth == 1) cross[i][j] = symmetric(i, j);
        }
    }
    const auto decorrelate = [&](int a, int b) {
        const double squared = abs2(cross[a][b]), half = (power[a] - power[b]) / 2;
        if (!(squared > kUncorrelated * std::abs(power[a] * power[b]))) return false;
        const double gain = 1 / (half + std::copysign(std::sqrt(half * half + squared), half));
        const double cos = 1 / std::sqrt(1 + squared * gain * gain);
        const T sin = cross[a][b] * (gain * cos);
        const auto turn = [&](T& x, T& y) {
            const T first = cos * x + sin * y;
            y = cos * y - conj(sin) * x, x = first;
        };
        power[a] += squared * gain, power[b] -= squared * gain;
        cross[a][b] = cross[b][a] = 0;
        for (int j = 0; j < n; ++j) {
            turn(axes[a][j], axes[b][j]);
            if (j == a || j == b) continue;
            turn(cross[a][j], cross[b][j]);
            cross[j][a] = conj(cross[a][j]), cross[j][b] = conj(cross[b][j]);
        }
        return true;
    };
    bool has_turned = true;
    for (int sweep = 0; sweep < kMaxSweeps && std::exchange(has_turned, false); ++sweep) {
        // In this order, pairs that follow one another share no row, and the processor overlaps
        // them.
        for (int bits = 1; bits < kLargestJacobi; ++bits) {
            for (int a = 0; a < n; ++a) {
                if (const int b = a ^ bits; a < b && b < n) has_turned |= decorrelate(a, b);
            }
        }
    }
    Eigensystem result{Eigen::VectorXd(kWidth * n), BigMat(kWidth * n, kWidth * n)};
    for (int i = 0; i < n; ++i) {
        const int strongest = std::max_element(power, power + n) - power;
        result.values.segment<kWidth>(kWidth * i).setConstant(power[strongest]);
        power[strongest] = -INFINITY;
        for (int j = 0; j < n; ++j) {
            if constexpr (kWidth == 2) set_complex_entry(result.vectors, i, j, axes[strongest][j]);
            if constexpr (kWidth == 1) result.vectors(i, j) = axes[strongest][j];
        }
    }
    return result;
}

Eigensystem hermitian_eigensystem(const BigMat& paired) {
    const Eigen::Index size = paired.rows() / 2;
    Eigen::MatrixXcd hermitian(size, size);
    for (int i = 0; i < size; ++i) {
        for (int j = 0; j < size; ++j) hermitian(i, j) = complex_entry(paired, i, j);
    }
    const auto [values, vectors] = eigenpairs(hermitian);
    Eigensystem result{Eigen::VectorXd(2 * size), BigMat(2 * size, 2 * size)};
    for (int i = 0; i < size; ++i) {
        const Eigen::Index source = size - 1 - i;
        result.values.segment<2>(2 * i).setConstant(values(source));
        for (int j = 0; j < size; ++j) {
            set_complex_entry(result.vectors, i, j, std::conj(vectors(j, source)));
        }
    }
    return result;
}

}  // namespace

Mat congruence(const Mat& a, const Mat& covariance) {
    return product_transposed(product(a, covariance), a);
}

Mat cholesky(const Mat& gram) {
    return gram.llt().matrixU();
}

Eigenpairs eigenpairs(const Eigen::MatrixXcd& hermitian) {
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(hermitian);
    return {solver.eigenvalues(), solver.eigenvectors()};
}

Eigen::VectorXd eigenvalues(const Eigen::MatrixXcd& hermitian) {
    return Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd>(hermitian, Eigen::EigenvaluesOnly)
        .eigenvalues();
}

Eigensystem eigensystem(const BigMat& symmetric, bool paired) {
    if (symmetric.rows() <= kLargestJacobi * (paired ? 2 : 1))
        return (paired ? jacobi_eigensystem<Complex> : jacobi_eigensystem<double>)(symmetric);
    if (paired) return hermitian_eigensystem(symmetric);
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(symmetric);
    return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse().transpose()};
}

Mat reduce_lattice(const Mat& basis) {
    constexpr double kLovasz = 0.99;
    const int n = basis.cols();
    Mat r = cholesky(product(basis.transpose(), basis));
    Mat transform = Mat::Identity(n, n);
    // The step limit only matters when rounding has made the basis singular.
    for (int j = 1, steps = 0; j < n && steps < 100 * n * n; ++steps) {
        for (int i = j - 1; i >= 0; --i) {
            const double multiple = std::round(r(i, j) / r(i, i));
            if (multiple == 0) continue;
            r.col(j) -= multiple * r.col(i);
            transform.col(j) -= multiple * transform.col(i);
        }
        const double swapped = r.col(j).segment<2>(j - 1).squaredNorm();
        if (!(swapped < kLovasz * r(j - 1, j - 1) * r(j - 1, j - 1))) {
            ++j;
            continue;
        }
        r.col(j).swap(r.col(j - 1));
        transform.col(j).swap(transform.col(j - 1));
        Eigen::JacobiRotation<double> rotation;
        rotation.makeGivens(r(j - 1, j - 1), r(j, j - 1));
        r.applyOnTheLeft(j - 1, j, rotation.adjoint());
        j = std::max(j - 1, 1);
    }
    return transform;
}

}  // namespace blindmimo
