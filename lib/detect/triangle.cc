#include "detect/triangle.h"

#include <numeric>

#include "model/rows.h"
#include "simd/lanes.h"

namespace blindmimo {
namespace {

template <int Width>
struct RowOf {
    typedef double type
        __attribute__((vector_size(Width * sizeof(double)), aligned(sizeof(double))));
};

// Lane i of a row holds what is left of the column t.source[i], so all are worked on at once.
template <int Width, class Matrix>
void orthogonalise(Triangle<Matrix>& t, const Matrix& channel, bool in_pairs) {
    using Row = typename RowOf<Width>::type;
    const int n = t.depth, rows = channel.rows();
    const auto source = t.source;
    Rows<double> buffer(1, rows * Width);
    Row* const rest = reinterpret_cast<Row*>(buffer[0]);
    Row power{}, along[Width];
    for (int r = 0; r < rows; ++r) {
        for (int i = 0; i < Width; ++i) rest[r][i] = i < n ? channel(r, source[i]) : 0;
    }
    for (int r = 0; r < rows; ++r) power += rest[r] * rest[r];
    double total = 0;
    for (int i = 0; i < Width; ++i) total += power[i];
    const double negligible = 1e-12 * std::sqrt(total) + 1e-30;

    std::array<int, kMaxSources> order;  // the columns that are left, and then those of each depth
    std::iota(order.begin(), order.end(), 0);
    for (int depth = n - 1; depth >= 0; --depth) {
        int next = order[0];
        for (int i = 1; i <= depth; ++i) next = power[order[i]] < power[next] ? order[i] : next;
        if (in_pairs && depth + 1 < n && t.source[depth + 1] % 2) {
            next = order[depth + 1] - 1;
        } else if (in_pairs && next + 1 < n && source[next + 1] == (source[next] | 1)) {
            ++next;
        }
        for (int i = 0; i < depth; ++i) order[i] = order[i + (order[i] >= next)];
        order[depth] = next;
        t.source[depth] = source[next];

        const double length = std::sqrt(power[next]), gain = length > negligible ? 1 / length : 0;
        Row overlap{}, left{};
        for (int r = 0; r < rows; ++r) overlap += rest[r] * rest[r][next];
        overlap *= gain;
        for (int r = 0; r < rows; ++r) {
            const double unit = gain * rest[r][next];
            rest[r] -= overlap * unit;
            left += rest[r] * rest[r];
            t.basis(depth, r) = unit;
        }
        power = left;
        along[depth] = overlap;
        along[depth][next] = std::max(length, negligible);
    }
    for (int j = 0; j < n; ++j) {
        for (int i = 0; i < j; ++i) t.lower(i, j) = 0;
        for (int i = j; i < n; ++i) t.lower(i, j) = along[i][order[j]];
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
    const auto run = t.depth <= 4   ? orthogonalise<4, Matrix>
                     : t.depth <= 8 ? orthogonalise<8, Matrix>
                                    : orthogonalise<kMaxSources, Matrix>;
    run(t, channel, model.paired && (by_points || in_pairs));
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
