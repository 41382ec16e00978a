// The QR decomposition of a channel, which makes detection a tree search.
#pragma once

#include "model/matrix.h"

namespace blindmimo {

// Depth 0 is decided first. Sources that are not sent have no depth.
struct Tree {
    int depth = 0;
    std::array<int, kMaxSources> source{};
    Mat lower;
    // Whether whole points are chosen from lists, with Q just below I, or levels axis by axis.
    bool by_points;
};

// |y - H x|^2 = |basis y - lower x[source]|^2 + the energy outside the basis. Where there are more
// sources than rows, the first depths have zero rows, and the search tries all of their points.
template <class Matrix>
struct Triangle : Tree {
    Matrix basis;
};

// Gram-Schmidt that gives the weakest remaining column the last free depth, so that the decisions
// made first are the safest (sorted QR). The transmitter `except` is left out. Q lies just below I
// if the tree is `by_points` or `in_pairs`.
template <class Matrix>
Triangle<Matrix> triangulate(const Matrix& channel, const Model& model, bool by_points,
                             int except = -1, bool in_pairs = false);

// The same for |y - H x|^2 + ridge |x|^2, as in an MMSE detector. The basis is then not
// orthonormal, and |y|^2 - |basis y|^2 takes the place of the energy outside it. All sources must
// be sent.
Triangle<Mat> triangulate_with_ridge(const Mat& channel, const Model& model, double ridge,
                                     bool in_pairs);

}  // namespace blindmimo
