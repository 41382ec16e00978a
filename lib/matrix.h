// Small matrices that live on the stack, and the complex structure that QAM gives them.
#pragma once

#include <Eigen/Core>

#include "blindmimo/model.h"

namespace blindmimo {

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

// A caller's channel, which has no Q columns if the model is in_phase_only, with all columns.
BigMat paired_up(const double* channel, int rows, const Model& model);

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

// Unimodular T such that the columns of basis * T are short and nearly orthogonal (LLL).
Mat reduce_lattice(const Mat& basis);

}  // namespace blindmimo
