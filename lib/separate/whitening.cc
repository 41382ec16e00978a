#include "separate/whitening.h"

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// Samples this far apart are uncorrelated in a signal that is only oversampled, up to twice.
constexpr int kLag = 2;
constexpr double kDeepest = 0.7;
constexpr double kBoost = 1;

}  // namespace

std::vector<Sample> whiten(const Samples& samples, Span span) {
    Complex correlation = 0;
    double energy = 0;
    for (int i = 0; i < samples.antennas; ++i) {
        const Sample* row = samples.row(i) + span.start;
        energy += inner(row, row, span.length()).real();
        correlation += inner(row + kLag, row, span.length() - kLag);
    }
    const Sample tap(kBoost * correlation /
                     std::max(energy, kBoost * std::abs(correlation) / kDeepest));
    const float gain = 1 / std::sqrt(1 + std::norm(tap));
    std::vector<Sample> result(std::size_t(samples.antennas) * span.length());
    for (int i = 0; i < samples.antennas; ++i) {
        const Sample* row = samples.row(i) + span.start;
        Sample* output = &result[std::size_t(i) * span.length()];
        std::copy_n(row, std::min(kLag, span.length()), output);
        for (int t = kLag; t < span.length(); ++t)
            output[t] = gain * (row[t] - tap * row[t - kLag]);
    }
    return result;
}

}  // namespace blindmimo::separation
