// MVDR beams from the bursts' channels. A sample covariance would cancel part of the burst itself.
#include "separate/sums.h"
#include "separate/track.h"

namespace blindmimo::separation {
namespace {

constexpr double kGuard = 2;
constexpr double kGuardShare = 0.125;

void subtract(const Sample* waveform, int count, Sample gain, Sample* target) {
    for (int t = 0; t < count; ++t) target[t] -= gain * waveform[t];
}

}  // namespace

std::vector<double> beamform(const Samples& samples, const std::vector<Burst>& bursts, int margin,
                             const std::vector<Sample*>& waveforms, Sample* residual) {
    const int guard = kGuard + margin * kGuardShare;
    Crowd crowd;
    crowd.reserve(bursts.size());
    for (const Burst& burst : bursts) {
        Vector channel = Vector::zero();
        for (int i = 0; i < samples.antennas; ++i) channel.set(i, burst.channel[i]);
        crowd.push_back(
            {widened(burst.span, guard, samples.count), channel, Matrix(samples.antennas, 0)});
    }
    std::vector<double> sinrs;
    for (std::size_t k = 0; k < bursts.size(); ++k) {
        const Span span = bursts[k].span, range = widened(span, margin, samples.count);
        const Vector& channel = crowd[k].channel;
        double disturbance = 0;
        for_each_stretch(crowd, crowd[k], range, [&](Span stretch, const Matrix& precision) {
            const Vector matched = precision * channel;
            const double sinr = dot(channel, matched).real();
            combine(samples, stretch, matched * (1 / sinr),
                    waveforms[k] + (stretch.start - range.start));
            const int inside =
                std::min(stretch.end, span.end) - std::max(stretch.start, span.start);
            disturbance += std::max(inside, 0) / sinr;
        });
        sinrs.push_back(span.length() / disturbance);
        for (int i = 0; i < samples.antennas; ++i) {
            subtract(waveforms[k], range.length(), Sample(channel[i]),
                     residual + std::ptrdiff_t(i) * samples.count + range.start);
        }
    }
    return sinrs;
}

}  // namespace blindmimo::separation
