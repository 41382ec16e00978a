#include "equalize/algebra.h"

#include <Eigen/Cholesky>

#include "model/matrix.h"

namespace blindmimo::equalize {
namespace {

using Matrix = Eigen::MatrixXcd;
using Stored = Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Matrix widened(const Taps& matrix) {
    return Eigen::Map<const Stored>(matrix.values.data(), matrix.outputs, matrix.inputs)
        .cast<Matrix::Scalar>();
}

Taps narrowed(const Matrix& matrix) {
    Taps out(int(matrix.rows()), int(matrix.cols()));
    Eigen::Map<Stored>(out.values.data(), out.outputs, out.inputs) = matrix.cast<Sample>();
    return out;
}

}  // namespace

Taps whitener(const Taps& covariance) {
    const Eigen::LLT<Matrix> cholesky(widened(covariance));
    const Eigen::Index size = covariance.outputs;
    Matrix out = Matrix::Identity(size, size);
    for (Eigen::Index i = 0; i < size && cholesky.info() == Eigen::Success; ++i) {
        auto column = out.col(i).tail(size - i);
        cholesky.matrixLLT()
            .bottomRightCorner(size - i, size - i)
            .triangularView<Eigen::Lower>()
            .solveInPlace(column);
    }
    return narrowed(out);
}

float least_eigenvalue(const Taps& matrix) {
    return float(eigenvalues(widened(matrix))(0));
}

Taps solve(const Taps& gram, const Taps& products) {
    const Eigen::LLT<Matrix> cholesky(widened(gram));
    Matrix columns = widened(products).adjoint();
    if (cholesky.info() != Eigen::Success) return Taps(products.outputs, products.inputs);
    for (Eigen::Index i = 0; i < columns.cols(); ++i)
        columns.col(i) = cholesky.solve(columns.col(i));
    return narrowed(columns.adjoint());
}

}  // namespace blindmimo::equalize
