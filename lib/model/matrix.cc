#include "model/matrix.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace blindmimo {
namespace {

// The plane rotation that makes a 2x2 Hermitian matrix diagonal.
Eigensystem eigensystem_of_two(const BigMat& paired) {
    const Complex cross = complex_entry(paired, 0, 1);
    const double mean = (paired(0, 0) + paired(2, 2)) / 2, half = (paired(0, 0) - paired(2, 2)) / 2;
    const double radius = std::sqrt(half * half + std::norm(cross));
    const double major = radius > 0 ? radius + std::abs(half) : 1;
    const double gain = 1 / std::sqrt(major * major + std::norm(cross));
    const Complex a = gain * (half >= 0 ? major : std::conj(cross));
    const Complex b = gain * (half >= 0 ? cross : major);
    Eigensystem result{Eigen::Vector4d(mean + radius, mean + radius, mean - radius, mean - radius),
                       BigMat(4, 4)};
    set_complex_entry(result.vectors, 0, 0, a);
    set_complex_entry(result.vectors, 0, 1, b);
    set_complex_entry(result.vectors, 1, 0, -std::conj(b));
    set_complex_entry(result.vectors, 1, 1, std::conj(a));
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
    if (paired && symmetric.rows() == 4) return eigensystem_of_two(symmetric);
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
