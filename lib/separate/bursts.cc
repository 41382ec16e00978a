#include "separate/bursts.h"

#include "separate/partition.h"
#include "separate/refine.h"
#include "separate/tracker.h"
#include "separate/untangle.h"
#include "separate/whitening.h"

namespace blindmimo::separation {
namespace {

constexpr double kShortest = 16;

std::vector<Span> busy_spans(const Samples& samples) {
    std::vector<Span> spans;
    for (const Span segment : partition(samples)) {
        if (!is_busy(samples, segment)) continue;
        const Span span = widened(segment, kLongestPause, samples.count);
        if (spans.empty() || spans.back().end < span.start) spans.push_back(span);
        spans.back().end = span.end;
    }
    return spans;
}

template <class Keep>
void keep_if(Crowd& crowd, Keep keep) {
    for (std::size_t i = crowd.size(); i-- > 0;) {
        if (!keep(crowd[i])) crowd.erase(crowd.begin() + i);
    }
}

void improve(const Samples& samples, Crowd& crowd) {
    keep_if(crowd, [&](Track& track) {
        return refit(samples, crowd, track) > price_of_burst(samples.antennas, track.span.length());
    });
    merge_fragments(samples, crowd);
    keep_if(crowd, [&](Track& track) {
        place_edges(samples, crowd, track);
        return track.span.length() >= kShortest;
    });
}

void refine(const Samples& raw, const Samples& white, Crowd& crowd) {
    improve(white, crowd);
    improve(white, crowd);
    improve(raw, crowd);
    untangle(raw, crowd);
    improve(raw, crowd);
    untangle(raw, crowd);
}

}  // namespace

Span widened(Span span, int margin, int count) {
    return {span.start - std::min(margin, span.start),
            span.end + std::min(margin, count - span.end)};
}

std::vector<Burst> find_bursts(const Samples& samples) {
    std::vector<Burst> bursts;
    for (const Span span : busy_spans(samples)) {
        const Samples raw{samples.data + span.start, samples.antennas, span.length(),
                          samples.stride};
        const std::vector<Sample> whitened = whiten(samples, span);
        const Samples white{whitened.data(), samples.antennas, span.length()};
        Crowd crowd = track_bursts(white, partition(white));
        refine(raw, white, crowd);
        for (const Track& track : crowd) {
            Burst& burst = bursts.emplace_back(
                Burst{{span.start + track.span.start, span.start + track.span.end}, {}});
            for (int i = 0; i < samples.antennas; ++i) burst.channel[i] = track.channel[i];
        }
    }
    std::stable_sort(bursts.begin(), bursts.end(),
                     [](const Burst& a, const Burst& b) { return a.span.start < b.span.start; });
    return bursts;
}

}  // namespace blindmimo::separation
