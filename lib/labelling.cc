#include "labelling.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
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

    // `rows` has one row of `count` values for each `width` sources.
    template <class T>
    void move_rows(T* rows, int sources, std::size_t count, int width) const {
        std::vector<T> before;
        for (int i = 0; i < sources / width; ++i) {
            const int source = from[i * width] / width;
            if (source == i) continue;
            if (before.empty()) before.assign(rows, rows + sources / width * count);
            std::copy_n(before.data() + source * count, count, rows + i * count);
        }
    }
};

void turn_column(Forecast& forecast, const Model& model, int transmitter, double angle) {
    const int n = model.sources, width = model.width();
    const std::complex<double> turn = std::polar(1.0, angle);
    for (std::size_t row = 0; row < forecast.channel.size(); row += 2 * n) {
        for (int j = transmitter * width; j < (transmitter + 1) * width; ++j) {
            double &re = forecast.channel[row + j], &im = forecast.channel[row + n + j];
            const std::complex<double> turned = turn * std::complex(re, im);
            re = turned.real();
            im = turned.imag();
        }
    }
}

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

void Forecast::follow(const Decoded& found, const Model& model, int rows, int count) {
    const int n = model.transmitters();
    channel.assign(found.channel, found.channel + rows * model.sources);
    if (found.noise_var) noise_var = *found.noise_var;
    if (!found.rate) return;
    rate.assign(found.rate, found.rate + n);
    for (int i = 0; i < n; ++i) {
        turn_column(*this, model, i, found.phase[std::ptrdiff_t(i + 1) * count - 1] + rate[i]);
    }
}

void Forecast::skip(const Model& model, int count) {
    for (std::size_t i = 0; i < rate.size(); ++i) turn_column(*this, model, i, rate[i] * count);
}

void relabel(const Forecast& reference, const Model& model, int rows, int count,
             const Decoded& block) {
    const int n = model.sources;
    Eigen::Map<BigMat> found(block.channel, rows, n);
    const Eigen::Map<const BigMat> wanted(reference.channel.data(), rows, n);
    if (!std::isfinite(4 * (found.squaredNorm() + wanted.squaredNorm()))) return;
    const Relabelling order = match(found, wanted, model);
    found = order.apply<BigMat>(found);
    order.move_rows(block.levels, n, count, 1);
    for (int i = 0; i < n; ++i) {
        if (!order.flip[i]) continue;
        // Level counts are powers of two, so negating a level inverts its bits.
        std::uint8_t* const row = block.levels + std::size_t(i) * count;
        std::transform(row, row + count, row, [peak = model.peak()](int v) { return v ^ peak; });
    }
    if (!block.rate) return;
    order.move_rows(block.rate, n, 1, model.width());
    order.move_rows(block.phase, n, count, model.width());
}

}  // namespace blindmimo
