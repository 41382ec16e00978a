#include "init/parallelepiped.h"

#include <limits>
#include <vector>

#include "simd/row_ops.h"

namespace blindmimo {
namespace {

// One pair of opposite faces. det U is linear in each row u, so the best row given the others
// is a linear program: maximise c.u subject to |u.z| <= 1. This is its dual simplex method.
class Face {
public:
    // White samples imply |u_j| <= 1, so the unit vectors serve as the first basis.
    explicit Face(int n) : basis_inverse_(Mat::Identity(n, n)) {}

    Vec solve(const Vec& objective, const Samples& white, int& scans) {
        constexpr double kSlack = 1e-5;
        const int n = white.rows();
        // The constraints are symmetric: flipping signs makes any basis dual feasible.
        Vec weights = basis_inverse_.transpose() * objective;
        for (int j = 0; j < n; ++j) {
            if (weights(j) < 0) basis_inverse_.col(j) *= -1;
        }
        weights = weights.cwiseAbs();
        for (int exchanges = 0;; ++exchanges) {
            const Vec row = basis_inverse_.rowwise().sum();
            const Extreme worst = farthest_sample(row, white);
            ++scans;
            if (std::abs(worst.value) <= 1 + kSlack) return row;
            Vec entering(n);
            for (int j = 0; j < n; ++j) entering(j) = white[j][worst.index];
            if (worst.value < 0) entering *= -1;
            // Exact data can make the exchanges cycle.
            if (exchanges == 12 * n || !exchange(entering, weights)) {
                return row / std::abs(worst.value);
            }
        }
    }

private:
    bool exchange(const Vec& entering, Vec& weights) {
        constexpr double kSmallestPivot = 1e-4;
        const Vec share = basis_inverse_.transpose() * entering;
        int leaving = -1;
        double step = std::numeric_limits<double>::infinity();
        for (int j = 0; j < share.size(); ++j) {
            if (share(j) > kSmallestPivot && weights(j) < step * share(j)) {
                step = weights(j) / share(j);
                leaving = j;
            }
        }
        if (leaving < 0) return false;
        weights = (weights - step * share).cwiseMax(0.0);
        weights(leaving) = step;
        const Vec pivot = basis_inverse_.col(leaving) / share(leaving);
        basis_inverse_.noalias() -= pivot.lazyProduct(share.transpose());
        basis_inverse_.col(leaving) = pivot;
        return true;
    }

    Mat basis_inverse_;  // of the matrix whose rows are the samples that hold the face
};

}  // namespace

Parallelepiped fit_parallelepiped(const Samples& white, const Model& model, const Mat& start) {
    constexpr int kMaxSweeps = 12;
    constexpr double kConverged = 1.002;  // growth of the determinant over one sweep
    std::vector<Face> faces(model.transmitters, Face(model.sources()));
    Parallelepiped found{start, 0};
    for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
        double growth = 1;
        for (int row = 0; row < model.sources(); row += model.width()) {
            const Vec cofactors = inverse(found.unmixer).col(row);
            if (!cofactors.allFinite()) return found;
            found.unmixer.row(row) =
                faces[row / model.width()].solve(cofactors, white, found.scans);
            if (model.paired) complete_pair(found.unmixer, row);
            growth *= found.unmixer.row(row).dot(cofactors);
        }
        if (sweep > 0 && growth < kConverged) break;
    }
    return found;
}

}  // namespace blindmimo
