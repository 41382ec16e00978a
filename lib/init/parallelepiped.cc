#include "init/parallelepiped.h"

#include "blindmimo/checkpoint.h"
#include "simd/lanes.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

constexpr double kExact = 1e-5;

// One pair of opposite faces. det U is linear in each row u, so the best row given the others
// is a linear program: maximise c.u subject to |u.z| <= 1. This is its dual simplex method.
template <class Size>
class Face {
public:
    // White samples imply |u_j| <= 1, so the unit vectors serve as the first basis.
    void reset(Size n) {
        n_ = n;
        for (int j = 0; j < n_; ++j) {
            for (int i = 0; i < n_; ++i) inverse_[j][i] = i == j;
        }
    }

    // The row holds every sample, and may fall short of the best by the share `slack`.
    Vec solve(const Vec& objective, const Samples& white, double slack, int& scans) {
        // The constraints are symmetric: flipping signs makes any basis dual feasible.
        double weights[kRoom];
        for (int j = 0; j < n_; ++j) {
            const double weight = dot(inverse_[j], objective.data());
            weights[j] = std::abs(weight);
            for (int i = 0; i < n_; ++i) inverse_[j][i] *= weight < 0 ? -1 : 1;
        }
        Vec row(objective.size());
        for (int exchanges = 0;; ++exchanges) {
            double total[kRoom] = {}, entering[kRoom];
            for (int j = 0; j < n_; ++j) add_scaled(total, inverse_[j], 1, n_);
            for (int j = 0; j < n_; ++j) row(j) = total[j];
            const Extreme worst = farthest_sample(row, white);
            const double reach = std::abs(worst.value), sign = std::copysign(1, worst.value);
            ++scans;
            if (reach <= 1 + kExact) return row;
            if (reach <= 1 + slack) return row / reach;
            for (int j = 0; j < n_; ++j) entering[j] = sign * white[j][worst.index];
            // Exact data can make the exchanges cycle.
            if (exchanges == 12 * n_ || !exchange(entering, weights)) return row / reach;
        }
    }

private:
    static constexpr int kRoom = kConstant<Size> ? kConstant<Size> : kMaxSources;

    double dot(const double* a, const double* b) const {
        double total = 0;
        for (int i = 0; i < n_; ++i) total += a[i] * b[i];
        return total;
    }

    bool exchange(const double* entering, double* weights) {
        constexpr double kSmallestPivot = 1e-4;
        double share[kRoom], step = INFINITY;
        int leaving = -1;
        for (int j = 0; j < n_; ++j) {
            share[j] = dot(inverse_[j], entering);
            const double ratio = share[j] > kSmallestPivot ? weights[j] / share[j] : INFINITY;
            leaving = ratio < step ? j : leaving;
            step = std::min(step, ratio);
        }
        if (leaving < 0) return false;
        double pivot[kRoom] = {};
        add_scaled(pivot, inverse_[leaving], 1 / share[leaving], n_);
        for (int j = 0; j < n_; ++j) {
            weights[j] = std::max(weights[j] - step * share[j], 0.0);
            add_scaled(inverse_[j], pivot, -share[j], n_);
        }
        weights[leaving] = step;
        for (int i = 0; i < n_; ++i) inverse_[leaving][i] = pivot[i];
        return true;
    }

    Size n_{};
    // By columns, of the matrix whose rows are the samples that hold the face.
    double inverse_[kRoom][kRoom];
};

template <class Size>
void set_row(Parallelepiped& found, int row, Face<Size>& face, const Vec& objective,
             const Samples& white, const Model& model, double slack = 0) {
    found.unmixer.row(row) = face.solve(objective, white, slack, found.scans);
    if (model.paired) complete_pair(found.unmixer, row);
}

// After one `row` of the matrix has changed (Sherman and Morrison).
template <class Size>
void update_inverse(Mat& inverse, const Mat& matrix, int row, Size n) {
    double products[kMaxSources] = {}, column[kMaxSources] = {};
    for (int j = 0; j < n; ++j) {
        for (int i = 0; i < n; ++i) products[j] += matrix(row, i) * inverse.data()[j * n + i];
    }
    add_scaled(column, inverse.data() + row * n, 1 / products[row], n);
    products[row] -= 1;
    for (int j = 0; j < n; ++j) add_scaled(inverse.data() + j * n, column, -products[j], n);
}

}  // namespace

Parallelepiped fit_parallelepiped(const Samples& white, const Model& model, const Mat& start) {
    constexpr int kMaxSweeps = 12;
    constexpr double kConverged = 1.01;  // growth of the determinant over one sweep
    Parallelepiped found{start, 0};
    with_constant(model.sources(), [&](auto n) {
        Face<decltype(n)> faces[kMaxSources];
        for (int i = 0; i < model.transmitters; ++i) faces[i].reset(n);
        Mat edges = inverse(start);
        // While the other faces still move far, a face need not be found exactly.
        double slack = 0.25;
        for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
            checkpoint();
            double growth = 1;
            for (int row = 0; row < n; row += model.width()) {
                const Vec cofactors = edges.col(row);
                if (!cofactors.allFinite()) return;
                set_row(found, row, faces[row / model.width()], cofactors, white, model, slack);
                growth *= found.unmixer.row(row).dot(cofactors);
                for (int r = row; r < row + model.width(); ++r)
                    update_inverse(edges, found.unmixer, r, n);
            }
            if (!slack && growth < kConverged) break;
            if (sweep > 0 && growth < 2) slack = 0;
        }
    });
    return found;
}

Parallelepiped faces_at(const Samples& white, const Model& model, const Mat& centres) {
    Parallelepiped found{centres, 0};
    with_constant(model.sources(), [&](auto n) {
        Face<decltype(n)> face;
        for (int row = 0; row < n; row += model.width()) {
            face.reset(n);
            set_row(found, row, face, centres.row(row), white, model);
        }
    });
    return found;
}

}  // namespace blindmimo
