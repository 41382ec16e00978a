// The triangular form of a channel, which turns detection into a tree search.
#pragma once

#include <array>
#include <numeric>

#include "matrix.h"

namespace blindmimo {

// |y - H x|^2 = |basis y - lower x[order]|^2 + a constant. Depth 0 is decided first.
template <class Matrix>
struct Triangle {
    Matrix basis;  // orthonormal rows
    Mat lower;
    std::array<int, kMaxSources> order;  // the source at each depth
};

// Gram-Schmidt that gives the weakest remaining column the last free depth, so that the
// decisions made first are the safest (sorted QR).
template <class Matrix>
Triangle<Matrix> triangulate(const Matrix& channel) {
    const int n = channel.cols();
    Triangle<Matrix> t{channel.transpose(), Mat::Zero(n, n), {}};
    std::iota(t.order.begin(), t.order.end(), 0);
    const double negligible = 1e-12 * channel.norm() + 1e-30;
    for (int depth = n - 1; depth >= 0; --depth) {
        int weakest;
        const double length =
            std::sqrt(t.basis.topRows(depth + 1).rowwise().squaredNorm().minCoeff(&weakest));
        t.basis.row(depth).swap(t.basis.row(weakest));
        t.lower.col(depth).swap(t.lower.col(weakest));
        std::swap(t.order[depth], t.order[weakest]);
        t.lower(depth, depth) = std::max(length, negligible);
        t.basis.row(depth) *= length > negligible ? 1 / length : 0;
        for (int i = 0; i < depth; ++i) {
            t.lower(depth, i) = t.basis.row(depth).dot(t.basis.row(i));
            t.basis.row(i) -= t.lower(depth, i) * t.basis.row(depth);
        }
    }
    return t;
}

}  // namespace blindmimo
