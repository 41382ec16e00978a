// The steps, for each span in which something is on the air:
//   whiten     weaken the carriers, which would make bursts look correlated
//   partition  cut time where the covariance changes
//   track      explain each segment by the bursts of the one before, and the fewest new ones
//   improve    refit, merge, place edges and untangle; last on the samples as they came
#include "separate/bursts.h"

#include "separate/merge.h"
#include "separate/partition.h"
#include "separate/refine.h"
#include "separate/tracker.h"
#include "separate/untangle.h"
#include "separate/whitening.h"

namespace blindmimo::separation {
namespace {

// Samples in a cell of the partition. Finding the busy spans takes every sample, so it is coarse.
constexpr int kCoarseCell = 32;
constexpr int kFineCell = 8;
// Rounds of improvement on the whitened samples. A third gains under 0.3% of the bursts.
constexpr int kRounds = 2;

// With room for the bursts' edges, and so far apart that no burst is in two.
std::vector<Span> busy_spans(const Samples& samples) {
    std::vector<Span> spans;
    for (const Span segment : partition(samples, kCoarseCell)) {
        if (!is_busy(samples, segment)) continue;
        const Span span = widened(segment, kLongestPause, samples.count);
        if (spans.empty() || spans.back().end < span.start) spans.push_back(span);
        spans.back().end = span.end;
    }
    return spans;
}

void improve(const Samples& samples, Crowd& crowd) {
    refit_and_prune(samples, crowd);
    merge_fragments(samples, crowd);
    place_edges(samples, crowd);
    untangle(samples, crowd);
}

Crowd find_crowd(const Samples& samples) {
    const std::vector<Sample> rows = whiten(samples);
    const Samples whitened{rows.data(), samples.antennas, samples.count};
    Crowd crowd = track_bursts(whitened, partition(whitened, kFineCell));
    for (int round = 0; round < kRounds; ++round) improve(whitened, crowd);
    improve(samples, crowd);
    return crowd;
}

}  // namespace

std::vector<Burst> find_bursts(const Samples& samples) {
    std::vector<Burst> bursts;
    for (const Span busy : busy_spans(samples)) {
        for (const Track& track : find_crowd(samples.within(busy))) {
            Burst burst{{busy.start + track.span.start, busy.start + track.span.end}, {}};
            for (int i = 0; i < samples.antennas; ++i) burst.channel[i] = track.channel[i];
            bursts.push_back(burst);
        }
    }
    std::stable_sort(bursts.begin(), bursts.end(),
                     [](const Burst& a, const Burst& b) { return a.span.start < b.span.start; });
    return bursts;
}

}  // namespace blindmimo::separation
