#include "separate/refine.h"

#include "separate/channel_fit.h"
#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// How far out an edge may move: one cell of the partition. Further, it reaches the next time slot.
constexpr int kReach = 8;
// The most that one sample counts against a burst, in nats, since on-off keying is often silent.
constexpr float kMostAgainst = 1;
// Two thirds of the shortest burst that is promised, which has 24 samples.
constexpr int kShortest = 16;

// The run of samples with the greatest log-likelihood ratio, by Kadane's algorithm.
Span likeliest_span(const Samples& samples, const Crowd& crowd, const Track& track) {
    const Span range = widened(track.span, kReach, samples.count);
    std::vector<Sample> output(range.length());
    Span best{0, 0};
    int run_start = range.start;
    double run = 0, highest = 0;
    const auto scan = [&](Span stretch, const Matrix& precision) {
        const Beam beam(track.channel, precision);
        const float offset = float(std::log(beam.variance()));
        combine(samples, stretch, beam.mmse() * (1 / std::sqrt(beam.variance())), output.data());
        for (int t = stretch.start; t < stretch.end; ++t) {
            run += std::max(power(output[t - stretch.start]) + offset, -kMostAgainst);
            if (run <= 0) run = 0, run_start = t + 1;
            if (run > highest) highest = run, best = {run_start, t + 1};
        }
    };
    for_each_stretch(crowd, track, range, samples.antennas, scan);
    return best;
}

// Unlike std::remove_if, this leaves a whole crowd for `keep` to look at.
template <class Keep>
void keep_if(Crowd& crowd, Keep keep) {
    for (auto track = crowd.begin(); track != crowd.end();) {
        track = keep(*track) ? track + 1 : crowd.erase(track);
    }
}

}  // namespace

double refit(const Samples& samples, const Crowd& crowd, Track& track) {
    ChannelFit fit(samples.antennas);
    std::vector<Sample> waveform(track.span.length());
    double evidence = 0;
    const auto add = [&](Span stretch, const Matrix& precision) {
        const Beam beam(track.channel, precision);
        combine(samples, stretch, beam.mmse(), waveform.data());
        const Vector correlation = correlate(samples, stretch, waveform.data());
        evidence += fit.add(stretch.length(), precision, beam, correlation);
    };
    for_each_stretch(crowd, track, track.span, samples.antennas, add);
    track.channel = fit.solve(track.channel);
    return evidence;
}

void refit_and_prune(const Samples& samples, Crowd& crowd) {
    keep_if(crowd, [&](Track& track) {
        return refit(samples, crowd, track) > price_of_burst(samples.antennas, track.span.length());
    });
}

void place_edges(const Samples& samples, Crowd& crowd) {
    keep_if(crowd, [&](Track& track) {
        track.span = likeliest_span(samples, crowd, track);
        return track.span.length() >= kShortest;
    });
}

}  // namespace blindmimo::separation
