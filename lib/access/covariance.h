// Spatial covariances of antenna rows, as random access uses them.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace blindmimo::random_access {

using Sample = std::complex<float>;
using Rows =
    Eigen::Map<const Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
using Matrix = Eigen::MatrixXcd;

// The sum of y y' over every `step`-th column from `first` to `end`.
inline Matrix scatter(const Rows& rows, int first, int end, int step = 1) {
    Matrix sum(rows.rows(), rows.rows());
    for (int i = 0; i < rows.rows(); ++i) {
        for (int j = 0; j <= i; ++j) {
            std::complex<double> total;
            for (int t = first; t < end; t += step)
                total += std::complex<double>(rows(i, t)) * std::complex<double>(conj(rows(j, t)));
            sum(j, i) = conj(sum(i, j) = total);
        }
    }
    return sum;
}

}  // namespace blindmimo::random_access
