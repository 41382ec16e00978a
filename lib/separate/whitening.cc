#include "separate/whitening.h"

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// Samples this far apart are uncorrelated in a signal that is only oversampled, up to twice.
constexpr int kLag = 2;
// The notch is at its deepest once the carrier has this share of the power, as in on-off keying.
constexpr double kCarrierShare = 0.5;
// The greatest tap, which takes 22 dB off a carrier.
constexpr double kDeepest = 0.9;
// Below this power over the noise the notch fades out, or a bare carrier would be lost in it.
constexpr double kWeak = 200;

Sample notch_tap(const Samples& samples) {
    Complex correlation = 0;
    double energy = kWeak * samples.count;
    for (int i = 0; i < samples.antennas && samples.count > kLag; ++i) {
        const Sample* row = samples.row(i);
        energy += inner(row, row, samples.count).real();
        correlation += inner(row + kLag, row, samples.count - kLag);
    }
    return Sample(kDeepest * correlation / std::max(kCarrierShare * energy, std::abs(correlation)));
}

}  // namespace

std::vector<Sample> whiten(const Samples& samples) {
    const Sample tap = notch_tap(samples);
    const float gain = 1 / std::sqrt(1 + power(tap));
    std::vector<Sample> rows(std::size_t(samples.antennas) * samples.count);
    for (int i = 0; i < samples.antennas; ++i) {
        const Sample* row = samples.row(i);
        Sample* output = &rows[std::size_t(i) * samples.count];
        std::copy_n(row, std::min(kLag, samples.count), output);
        for (int t = kLag; t < samples.count; ++t)
            output[t] = gain * (row[t] - tap * row[t - kLag]);
    }
    return rows;
}

}  // namespace blindmimo::separation
