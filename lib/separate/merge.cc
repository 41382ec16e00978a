#include "separate/merge.h"

#include "separate/refine.h"

namespace blindmimo::separation {
namespace {

// EM steps that a joined track may take to prove itself. Five found no more bursts.
constexpr int kJoinedFits = 3;
// Two parts always fit better than one, since they absorb a chance correlation with a neighbour.
// So joining may lose this many nats a sample, for each nat of log(1 + SINR) of the weaker part.
// At half of it bursts stay cut; at twice it weak ones are swallowed.
constexpr double kJoinSlack = 0.18;

// Whether what the weaker has outside the other's direction is too little to be a burst.
bool share_direction(const Track& a, const Track& b, double price_per_sample) {
    const double area = power(a.channel) * power(b.channel) - std::norm(dot(a.channel, b.channel));
    return area / std::max(power(a.channel), power(b.channel)) < price_per_sample;
}

// Lets `a` run on through `b`, and leaves `b` empty, if one burst explains them about as well.
bool join(const Samples& samples, Crowd& crowd, Track& a, Track& b) {
    const Track first = a, second = b;
    const int shorter = std::min(a.span.length(), b.span.length());
    const double price = price_of_burst(samples.antennas, shorter);
    const bool is_one = share_direction(a, b, price / shorter);
    // A wrong channel is replaced at once. After a gap, another direction is another burst.
    if (!is_one && b.span.start > a.span.end) return false;

    const double evidence_of_b = refit(samples, crowd, b);
    b.span = {0, 0};
    const double evidence_of_a = refit(samples, crowd, a);
    if (evidence_of_b > evidence_of_a) a.channel = b.channel;
    a.span.end = std::max(a.span.end, second.span.end);
    const double sinr = std::max(std::min(evidence_of_a, evidence_of_b), 0.0) / shorter;
    const double slack = price + kJoinSlack * shorter * std::log1p(sinr);
    for (int i = 0; i < kJoinedFits; ++i) {
        if (refit(samples, crowd, a) > evidence_of_a + evidence_of_b - slack || is_one) return true;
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
