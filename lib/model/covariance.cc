#include "model/covariance.h"

#include <Eigen/Cholesky>

namespace blindmimo::complex_algebra {

Matrix scatter(const Rows& rows, int first, int end, int step) {
    Matrix sum(rows.rows(), rows.rows());
    for (int i = 0; i < rows.rows(); ++i) {
        for (int j = 0; j <= i; ++j) {
            Complex total;
            for (int t = first; t < end; t += step)
                total += Complex(rows(i, t)) * Complex(conj(rows(j, t)));
            sum(j, i) = conj(sum(i, j) = total);
        }
    }
    return sum;
}

Matrix whitener(const Matrix& positive) {
    const Matrix lower = positive.llt().matrixLLT();
    Matrix out = Matrix::Identity(lower.rows(), lower.cols());
    for (int i = 0; i < out.rows(); ++i) {
        for (int j = 0; j < i; ++j) out.row(i) -= lower(i, j) * out.row(j);
        out.row(i) /= lower(i, i).real();
    }
    return out;
}

Matrix inverse(const Matrix& positive) {
    const Matrix root = whitener(positive).adjoint();
    return product_adjoint(root, root);
}

Matrix product(const Matrix& a, const Matrix& b) {
    Matrix out = Matrix::Zero(a.rows(), b.cols());
    for (int i = 0; i < a.rows(); ++i)
        for (int k = 0; k < a.cols(); ++k) out.row(i) += a(i, k) * b.row(k);
    return out;
}

Matrix product_adjoint(const Matrix& a, const Matrix& b) {
    Matrix out(a.rows(), b.rows());
    const bool is_gram = &a == &b;
    for (int i = 0; i < a.rows(); ++i)
        for (int j = 0; j < b.rows(); ++j)
            out(i, j) = is_gram && j < i ? conj(out(j, i)) : b.row(j).dot(a.row(i));
    return out;
}

}  // namespace blindmimo::complex_algebra
