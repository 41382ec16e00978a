#include "model/matrix.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>

namespace blindmimo {
namespace {

// Eigen's closed forms are several times faster than its LU at these sizes.
template <int N>
Mat fixed_inverse(const Mat& m) {
    return Eigen::Matrix<double, N, N>(m).inverse();
}

Eigensystem hermitian_eigensystem(const BigMat& paired) {
    const Eigen::Index size = paired.rows() / 2;
    Eigen::MatrixXcd hermitian(size, size);
    for (int i = 0; i < size; ++i) {
        for (int j = 0; j < size; ++j) hermitian(i, j) = complex_entry(paired, i, j);
    }
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(hermitian);
    Eigensystem result{Eigen::VectorXd(2 * size), BigMat(2 * size, 2 * size)};
    for (int i = 0; i < size; ++i) {
        const Eigen::Index source = size - 1 - i;
        result.values.segment<2>(2 * i).setConstant(solver.eigenvalues()(source));
        for (int j = 0; j < size; ++j) {
            set_complex_entry(result.vectors, i, j, std::conj(solver.eigenvectors()(j, source)));
        }
    }
    return result;
}

}  // namespace

Mat product(const Mat& a, const Mat& b) {
    return a.lazyProduct(b);
}

Mat product_transposed(const Mat& a, const Mat& b) {
    return a.lazyProduct(b.transpose());
}

Mat congruence(const Mat& a, const Mat& covariance) {
    return product_transposed(product(a, covariance), a);
}

Mat inverse(const Mat& m) {
    switch (m.rows()) {
        case 2:
            return fixed_inverse<2>(m);
        case 3:
            return fixed_inverse<3>(m);
        case 4:
            return fixed_inverse<4>(m);
        default:
            return m.partialPivLu().inverse();
    }
}

double log_abs_det(const Mat& m) {
    return std::log(std::abs(m.partialPivLu().determinant()));
}

Mat cholesky(const Mat& gram) {
    return gram.llt().matrixU();
}

Eigensystem eigensystem(const BigMat& symmetric, bool paired) {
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
