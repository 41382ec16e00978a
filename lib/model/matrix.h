// Small matrices that live on the stack, and the complex structure that I and Q give them.
#pragma once

#include <Eigen/Core>
#include <complex>

#include "blindmimo/model.h"

namespace blindmimo {

using Complex = std::complex<double>;
using Mat = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMaxSources, kMaxSources>;
using Vec = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMaxSources, 1>;
// For shapes that grow with the antenna count.
using BigMat = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Projects onto the real matrices that stand for complex ones: 2x2 cells [a -b; b a].
template <class Matrix>
void keep_complex(Matrix& m) {
    for (int i = 0; i < m.rows(); i += 2) {
        for (int j = 0; j < m.cols(); j += 2) {
            const double re = (m(i, j) + m(i + 1, j + 1)) / 2;
            const double im = (m(i + 1, j) - m(i, j + 1)) / 2;
            m(i, j) = m(i + 1, j + 1) = re;
            m(i + 1, j) = im;
            m(i, j + 1) = -im;
        }
    }
}

// Rebuilds the Q row that goes with the I row `row`.
inline void complete_pair(Mat& m, int row) {
    for (int j = 0; j < m.cols(); j += 2) {
        m(row + 1, j) = -m(row, j + 1);
        m(row + 1, j + 1) = m(row, j);
    }
}

// Entry (i, j) of the complex matrix that a paired one stands for.
template <class Matrix>
Complex complex_entry(const Matrix& m, int i, int j) {
    return {m(2 * i, 2 * j), m(2 * i + 1, 2 * j)};
}

template <class Matrix>
void set_complex_entry(Matrix& m, int i, int j, Complex value) {
    m(2 * i, 2 * j) = m(2 * i + 1, 2 * j + 1) = value.real();
    m(2 * i + 1, 2 * j) = value.imag();
    m(2 * i, 2 * j + 1) = -value.imag();
}

// Multiplies one transmitter's column by `gain`, which must be real unless `paired`.
template <class Matrix>
void scale_column(Matrix&& m, int transmitter, Complex gain, bool paired) {
    for (int i = 0; i < m.rows(); ++i) {
        if (!paired) {
            m(i, transmitter) *= gain.real();
            continue;
        }
        double &in_phase = m(i, 2 * transmitter), &quadrature = m(i, 2 * transmitter + 1);
        const Complex scaled = gain * Complex(in_phase, -quadrature);
        in_phase = scaled.real();
        quadrature = -scaled.imag();
    }
}

// a b and a b'. Eigen's own products are slow to compile, and to run at these sizes.
Mat product(const Mat& a, const Mat& b);
Mat product_transposed(const Mat& a, const Mat& b);
// a covariance a'.
Mat congruence(const Mat& a, const Mat& covariance);

// Not finite when `m` is singular.
Mat inverse(const Mat& m);
double log_abs_det(const Mat& m);

// Upper-triangular R with R'R = gram.
Mat cholesky(const Mat& gram);

// Eigenvalues, largest first, and eigenvectors as rows. A paired matrix gives paired rows.
struct Eigensystem {
    Eigen::VectorXd values;
    BigMat vectors;
};
Eigensystem eigensystem(const BigMat& symmetric, bool paired);

// Of a Hermitian matrix. Eigen's solver is slow to compile, so it is only used through these.
struct Eigenpairs {
    Eigen::VectorXd values;    // rising
    Eigen::MatrixXcd vectors;  // as columns
};
Eigenpairs eigenpairs(const Eigen::MatrixXcd& hermitian);
Eigen::VectorXd eigenvalues(const Eigen::MatrixXcd& hermitian);

// Unimodular T such that the columns of basis * T are short and nearly orthogonal (LLL).
Mat reduce_lattice(const Mat& basis);

}  // namespace blindmimo
