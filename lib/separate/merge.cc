#include "separate/merge.h"

#include "separate/refine.h"

namespace blindmimo::separation {
namespace {

// EM steps that a joined track may take to prove itself. With one, many stay cut; five gain
// nothing.
constexpr int kJoinedFits = 3;
// Two parts always fit better than one, since they absorb a chance correlation with a neighbour.
// So joining may lose this many nats a sample, for each nat of log(1 + SINR) of the weaker part.
// With less, bursts stay cut; with more, weak ones are swallowed.
constexpr double kJoinSlack = 0.18;
// A join is tried this far around the shorter part, or a long burst would be fitted again for each
// short one that it meets.
constexpr int kContext = 1024;

// Whether what the weaker has outside the other's direction is too little to be a burst.
bool share_direction(const Track& a, const Track& b, double price_per_sample) {
    const double area = power(a.channel) * power(b.channel) - std::norm(dot(a.channel, b.channel));
    return area / std::max(power(a.channel), power(b.channel)) < price_per_sample;
}

// Lets `a` run on through `b`, which is left empty. Returns whether the samples allow that.
bool try_as_one(const Samples& samples, Crowd& crowd, Track& a, Track& b, int shorter) {
    const Span both = hull(a.span, b.span);
    const double evidence_of_b = refit(samples, crowd, b);
    b.span = {0, 0};
    const double evidence_of_a = refit(samples, crowd, a);
    if (evidence_of_b > evidence_of_a) a.channel = b.channel;
    a.span = both;
    const double sinr = std::max(std::min(evidence_of_a, evidence_of_b), 0.0) / shorter;
    const double slack =
        price_of_burst(samples.antennas, shorter) + kJoinSlack * shorter * std::log1p(sinr);
    for (int i = 0; i < kJoinedFits; ++i) {
        if (refit(samples, crowd, a) > evidence_of_a + evidence_of_b - slack) return true;
    }
    return false;
}

// If they are one burst, `a` becomes that. Otherwise both stay as they were.
bool join(const Samples& samples, Crowd& crowd, Track& a, Track& b) {
    const Track first = a, second = b;
    const Span shorter = a.span.length() < b.span.length() ? a.span : b.span;
    const double price = price_of_burst(samples.antennas, shorter.length());
    const bool is_one = share_direction(a, b, price / shorter.length());
    // A wrong channel is replaced at once. After a gap, another direction is another burst.
    if (!is_one && b.span.start > a.span.end) return false;

    const Span context = widened(shorter, kContext, samples.count);
    a.span = overlap(a.span, context);
    b.span = overlap(b.span, context);
    if (try_as_one(samples, crowd, a, b, shorter.length()) || is_one) {
        a.span = hull(first.span, second.span);
        return true;
    }
    a = first, b = second;
    return false;
}

}  // namespace

void merge_fragments(const Samples& samples, Crowd& crowd) {
    std::sort(crowd.begin(), crowd.end(),
              [](const Track& a, const Track& b) { return a.span.start < b.span.start; });
    for (auto a = crowd.begin(); a != crowd.end(); ++a) {
        for (auto b = a + 1; b != crowd.end() && b->span.start <= a->span.end + kLongestPause;) {
            b = join(samples, crowd, *a, *b) ? crowd.erase(b) : b + 1;
        }
    }
}

}  // namespace blindmimo::separation
