#include "detect/triangle.h"

#include "simd/lanes.h"

namespace blindmimo {
namespace {

// Row i of `rest` is what is left of the column t.source[i]. All of them are worked on at once.
template <class Matrix, class Work, class Size>
void orthogonalise(Triangle<Matrix>& t, Work& rest, Size n, bool in_pairs) {
    const double negligible = 1e-12 * rest.norm() + 1e-30;
    const int rows = rest.cols();
    const auto source = t.source;
    std::array<int, kMaxSources> taken_at, order;
    taken_at.fill(-1);
    double along[kMaxSources][kMaxSources], power[kMaxSources];
    for (int depth = n - 1; depth >= 0; --depth) {
        for (int i = 0; i < n; ++i) power[i] = along[depth][i] = 0;
        for (int r = 0; r < rows; ++r) {
            for (int i = 0; i < n; ++i) power[i] += rest.data()[r * n + i] * rest.data()[r * n + i];
        }
        int next = -1;
        for (int i = 0; i < n; ++i) {
            if (taken_at[i] < 0 && (next < 0 || power[i] < power[next])) next = i;
        }
        if (in_pairs && depth + 1 < n && t.source[depth + 1] % 2) {
            next = order[depth + 1] - 1;
        } else if (in_pairs && next + 1 < n && source[next + 1] == (source[next] | 1)) {
            ++next;
        }
        taken_at[order[depth] = next] = depth;
        t.source[depth] = source[next];
        const double length = std::sqrt(power[next]), gain = length > negligible ? 1 / length : 0;
        for (int r = 0; r < rows; ++r) {
            t.basis(depth, r) = gain * rest(next, r);
            add_scaled(along[depth], rest.data() + r * n, t.basis(depth, r), n);
        }
        for (int r = 0; r < rows; ++r)
            add_scaled(rest.data() + r * n, along[depth], -t.basis(depth, r), n);
        along[depth][next] = std::max(length, negligible);
    }
    for (int j = 0; j < n; ++j) {
        for (int i = 0; i < n; ++i) t.lower(i, j) = i < j ? 0 : along[i][order[j]];
    }
}

}  // namespace

template <class Matrix>
Triangle<Matrix> triangulate(const Matrix& channel, const Model& model, bool by_points, int except,
                             bool in_pairs) {
    Triangle<Matrix> t;
    t.by_points = by_points;
    for (int j = 0; j < model.sources(); ++j) {
        if (model.is_sent(j) && j >> model.paired != except) t.source[t.depth++] = j;
    }
    t.lower.resize(t.depth, t.depth);
    t.basis.resize(t.depth, channel.rows());
    std::conditional_t<Matrix::IsRowMajor, Eigen::MatrixXd, Mat> rest(t.depth, channel.rows());
    for (int i = 0; i < t.depth; ++i) rest.row(i) = channel.col(t.source[i]);
    with_constant(t.depth, [&](auto n) {
        orthogonalise(t, rest, n, model.paired && (by_points || in_pairs));
    });
    return t;
}

template Triangle<Mat> triangulate(const Mat&, const Model&, bool, int, bool);
template Triangle<BigMat> triangulate(const BigMat&, const Model&, bool, int, bool);

Triangle<Mat> triangulate_with_ridge(const Mat& channel, const Model& model, double ridge,
                                     bool in_pairs) {
    const Mat matched = channel.transpose();
    Mat gram = product(matched, channel);
    gram.diagonal().array() += ridge;
    const Mat root = cholesky(gram);
    Triangle<Mat> t = triangulate(root, model, false, -1, in_pairs);
    t.basis = product(product_transposed(t.basis, inverse(root)), matched);
    return t;
}

}  // namespace blindmimo
