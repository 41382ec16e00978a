#include "labelling.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "blindmimo/relabel.h"

namespace blindmimo {
namespace {

// The new source i is the old source from[i], negated if flip[i].
struct Relabelling {
    std::array<int, kMaxSources> from{};
    std::array<bool, kMaxSources> flip{};

    // A quarter turn takes (I, Q) to (Q, -I).
    void assign(int target, int source, bool negate, bool paired) {
        from[target] = source;
        flip[target] = negate;
        if (!paired) return;
        from[target + 1] = source ^ 1;
        flip[target + 1] = negate != (source % 2 == 1);
    }

    template <class Matrix>
    Matrix apply(const Matrix& channel) const {
        Matrix result(channel.rows(), channel.cols());
        for (int i = 0; i < channel.cols(); ++i) {
            result.col(i) = channel.col(from[i]) * (flip[i] ? -1 : 1);
        }
        return result;
    }
};

// Pairs the nearest columns first.
Relabelling match(const BigMat& channel, const Eigen::Map<const BigMat>& reference,
                  const Model& model) {
    const int n = model.sources, width = model.width();
    const Mat overlap = reference.transpose().lazyProduct(channel);
    Mat distance = Mat::Constant(n, n, INFINITY);
    for (int target = 0; target < n; target += width) {
        for (int source = 0; source < n; ++source) {
            distance(target, source) = reference.col(target).squaredNorm() +
                                       channel.col(source).squaredNorm() -
                                       2 * std::abs(overlap(target, source));
        }
    }
    Relabelling result;
    for (int done = 0; done < n; done += width) {
        int target, source;
        distance.minCoeff(&target, &source);
        result.assign(target, source, overlap(target, source) < 0, model.paired);
        distance.row(target).setConstant(INFINITY);
        distance.middleCols(source / width * width, width).setConstant(INFINITY);
    }
    return result;
}

}  // namespace

Mat in_standard_order(const Mat& channel, const Model& model) {
    const int n = model.sources, width = model.width();
    Vec strength = channel.colwise().squaredNorm();
    Relabelling order;
    for (int target = 0; target < n; target += width) {
        int first, row, column;
        strength.maxCoeff(&first);
        first = first / width * width;
        strength.segment(first, width).setConstant(-1);
        const Mat in_phase = channel(Eigen::seq(0, n - 1, width), Eigen::seqN(first, width));
        in_phase.cwiseAbs().maxCoeff(&row, &column);
        order.assign(target, first + column, in_phase(row, column) < 0, model.paired);
    }
    return order.apply(channel);
}

void relabel(const double* reference, const Model& model, int rows, int count, double* channel,
             std::uint8_t* levels) {
    const int n = model.sources;
    Eigen::Map<BigMat> found(channel, rows, n);
    const Eigen::Map<const BigMat> wanted(reference, rows, n);
    if (!std::isfinite(4 * (found.squaredNorm() + wanted.squaredNorm()))) return;
    const Relabelling order = match(found, wanted, model);
    found = order.apply<BigMat>(found);
    const std::vector<std::uint8_t> before(levels, levels + std::size_t(n) * count);
    for (int i = 0; i < n; ++i, levels += count) {
        const std::uint8_t* const row = before.data() + std::size_t(order.from[i]) * count;
        // Level counts are powers of two, so negating a level inverts its bits.
        const std::uint8_t mask = order.flip[i] ? model.peak() : 0;
        std::transform(row, row + count, levels, [mask](std::uint8_t v) { return v ^ mask; });
    }
}

}  // namespace blindmimo
