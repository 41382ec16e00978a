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

MatchedFilter between_zeros(const Rows& samples) {
    Signals padded = Signals::Zero(samples.rows(), samples.cols() + 4 * kTaps);
    padded.middleCols(2 * kTaps, samples.cols()) = samples;
    std::vector<const Sample*> rows;
    for (int i = 0; i < padded.rows(); ++i) rows.push_back(&padded(i, 0));
    return {rows, int(padded.cols()), 0, -2 * kTaps};
}

}  // namespace

Window::Window(const Rows& samples, int phases)
    : phases(phases), length(int(samples.cols()) / phases), filter_(between_zeros(samples)) {}

Signals Window::read(const ArrayXd& times, const FilterBank& bank) const {
    const ArrayXd places = times.unaryExpr([&](double time) {
        return time * phases > -kTaps ? std::min(time * phases, 1.0 * length * phases + kTaps)
                                      : -kTaps;
    });
    Signals out(filter_.antennas(), times.size());
    filter_.read(bank, places.data(), int(places.size()), out.data());
    return out;
}

Signals Window::read(const ArrayXd& times, int half_span, double spacing) const {
    const int antennas = filter_.antennas();
    Signals out((2 * half_span + 1) * antennas, times.size());
    for (int i = 0; i <= 2 * half_span; ++i)
        out.middleRows(i * antennas, antennas) =
            read(times + (i - half_span) * spacing, interpolator());
    return out;
}

}  // namespace blindmimo::random_access
