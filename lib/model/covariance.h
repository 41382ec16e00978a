// Covariances of antenna rows, and the small complex algebra that is done on them.
#pragma once

#include <Eigen/Core>
#include <complex>

#include "model/matrix.h"

namespace blindmimo::complex_algebra {

using Sample = std::complex<float>;
using Rows =
    Eigen::Map<const Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
using Matrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Vector = Eigen::VectorXcd;

// The sum of y y' over every `step`-th column from `first` to `end`.
Matrix scatter(const Rows& rows, int first, int end, int step = 1);

// These take Hermitian matrices.
Matrix inverse(const Matrix& positive);
// The lower triangular W for which W positive W' = I.
Matrix whitener(const Matrix& positive);

// a b and a b'. Eigen's own products are slow to compile, and to run at these sizes.
Matrix product(const Matrix& a, const Matrix& b);
Matrix product_adjoint(const Matrix& a, const Matrix& b);

}  // namespace blindmimo::complex_algebra
