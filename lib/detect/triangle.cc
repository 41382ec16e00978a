#include "detect/triangle.h"

namespace blindmimo {

template <class Matrix>
Triangle<Matrix> triangulate(const Matrix& channel, const Model& model, bool by_points,
                             int except) {
    Triangle<Matrix> t;
    t.by_points = by_points;
    for (int j = 0; j < model.sources(); ++j) {
        if (model.is_sent(j) && j / model.width() != except) t.source[t.depth++] = j;
    }
    t.lower.setZero(t.depth, t.depth);
    t.basis.resize(t.depth, channel.rows());
    for (int i = 0; i < t.depth; ++i) t.basis.row(i) = channel.col(t.source[i]);
    const auto place_of = [&](int source) {
        return int(std::find(t.source.begin(), t.source.end(), source) - t.source.begin());
    };
    const double negligible = 1e-12 * channel.norm() + 1e-30;
    for (int depth = t.depth - 1; depth >= 0; --depth) {
        int next = 0;
        t.basis.topRows(depth + 1).rowwise().squaredNorm().minCoeff(&next);
        if (by_points && model.paired) {
            if (depth + 1 < t.depth && t.source[depth + 1] % 2) {
                next = place_of(t.source[depth + 1] - 1);
            } else if (model.is_sent(t.source[next] | 1)) {
                next = place_of(t.source[next] | 1);
            }
        }
        t.basis.row(depth).swap(t.basis.row(next));
        t.lower.col(depth).swap(t.lower.col(next));
        std::swap(t.source[depth], t.source[next]);
        const double length = t.basis.row(depth).norm();
        t.lower(depth, depth) = std::max(length, negligible);
        t.basis.row(depth) *= length > negligible ? 1 / length : 0;
        for (int i = 0; i < depth; ++i) {
            t.lower(depth, i) = t.basis.row(depth).dot(t.basis.row(i));
            t.basis.row(i) -= t.lower(depth, i) * t.basis.row(depth);
        }
    }
    return t;
}

template Triangle<Mat> triangulate(const Mat&, const Model&, bool, int);
template Triangle<BigMat> triangulate(const BigMat&, const Model&, bool, int);

}  // namespace blindmimo
