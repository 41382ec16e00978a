// MVDR beams from the bursts' channels. A sample covariance would cancel part of the burst itself.
#include "separate/bursts.h"
#include "separate/sums.h"
#include "separate/track.h"

namespace blindmimo::separation {
namespace {

// An interferer is nulled beyond its edges, by one sample and a quarter of the margin. Edges are
// good to about one independent sample, and a margin is about four.
int guard_for(int margin) {
    return 1 + margin / 4;
}

Crowd as_interferers(const Samples& samples, const std::vector<Burst>& bursts, int guard) {
    Crowd crowd;
    for (const Burst& burst : bursts) {
        Vector channel = Vector::zero();
        for (int i = 0; i < samples.antennas; ++i) channel.add(Vector::unit(i), burst.channel[i]);
        crowd.push_back({widened(burst.span, guard, samples.count), channel});
    }
    return crowd;
}

}  // namespace

std::vector<double> beamform(const Samples& samples, const std::vector<Burst>& bursts, int margin,
                             const std::vector<Sample*>& waveforms) {
    const Crowd crowd = as_interferers(samples, bursts, guard_for(margin));
    std::vector<double> sinrs;
    for (std::size_t k = 0; k < bursts.size(); ++k) {
        const Span span = bursts[k].span, range = widened(span, margin, samples.count);
        double disturbance = 0;
        const auto steer = [&](Span stretch, const Matrix& precision) {
            const Beam beam(crowd[k].channel, precision);
            combine(samples, stretch, beam.mvdr(), waveforms[k] + (stretch.start - range.start));
            disturbance += std::max(overlap(stretch, span).length(), 0) / beam.sinr();
        };
        for_each_stretch(crowd, crowd[k], range, samples.antennas, steer);
        sinrs.push_back(span.length() / disturbance);
    }
    return sinrs;
}

}  // namespace blindmimo::separation
