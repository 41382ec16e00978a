#include "access/window.h"

namespace blindmimo::random_access {
namespace {

constexpr int kSteps = 256;  // between two samples; their error is 60 dB down at 4 a symbol

// A sinc, under the fourth power of a cosine.
FilterBank interpolator() {
    static const ArrayXf taps = ArrayXf::NullaryExpr((kSteps + 1) * kTaps, [](Eigen::Index i) {
        const double x = M_PI * (double(i % kTaps + 1 - kTaps / 2) - double(i / kTaps) / kSteps);
        return float(x == 0 ? 1 : std::sin(x) / x * std::pow(std::cos(x / kTaps), 4));
    });
    return {taps.data(), kSteps + 1, kTaps};
}

// Over the samples from `low` to `high`, which may lie beyond the ends.
MatchedFilter filter_over(const View& samples, int low, int high) {
    const Pieces::Piece all{samples.data(), samples.outerStride(), 0, samples.cols()};
    return {{int(samples.rows()), {all}}, low, high - low, 0};
}

}  // namespace

Matrix products(const RowList& a, const RowList& b, int count, const float* weights) {
    Matrix sums = Matrix::Zero(a.size(), b.size());
    add_products(a, b, weights, count, sums.data());
    return sums;
}

Matrix gram_of(const RowList& rows, int count, const float* weights) {
    Matrix sums = products(rows, rows, count, weights);
    for (int i = 0; i < sums.rows(); ++i) {
        sums(i, i).imag(0);
        for (int j = 0; j < i; ++j) sums(j, i) = conj(sums(i, j));
    }
    return sums;
}

ArrayXcf mixture(const ArrayXcf& gains, const RowList& rows, int count) {
    ArrayXcf out = ArrayXcf::Zero(count);
    add_mixture(gains.data(), rows, count, out.data());
    return out;
}

Signals Window::read(const ArrayXd& times, const FilterBank& bank) const {
    Signals out(samples.rows(), times.size());
    if (!times.size()) return out;
    const double last = double(samples.cols() + kTaps);
    const ArrayXd places = times.unaryExpr([&](double time) {
        return time * phases > -kTaps ? std::min(time * phases, last) : -kTaps;
    });
    const int low = int(places.minCoeff()) - kTaps, high = int(places.maxCoeff()) + kTaps;
    filter_over(samples, low, high).read(bank, places.data(), int(places.size()), out.data());
    return out;
}

Signals Window::thinned(int first, int count, int step) const {
    Signals out(samples.rows(), count * phases / step);
    for (int i = 0; i < out.rows(); ++i) {
        const Sample* const row = samples.row(i).data() + first * phases;
        for (int t = 0; t < out.cols(); ++t) out(i, t) = row[t * step];
    }
    return out;
}

Signals Window::read(const ArrayXd& times, int half_span, double spacing) const {
    if (!half_span) return read(times, interpolator());
    const int antennas = int(samples.rows());
    Signals out((2 * half_span + 1) * antennas, times.size());
    for (int i = 0; i <= 2 * half_span; ++i)
        out.middleRows(i * antennas, antennas) =
            read(times + (i - half_span) * spacing, interpolator());
    return out;
}

}  // namespace blindmimo::random_access
