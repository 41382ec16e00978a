// A burst while it is being fitted, and what it sees of the others.
#pragma once

#include <cmath>
#include <vector>

#include "separate/algebra.h"

namespace blindmimo::separation {

struct Track {
    Span span;
    Vector channel;
};

// Tracks that lie near enough in time to bear on each other.
using Crowd = std::vector<Track>;

// The samples of silence that a burst may hold: 24 zeros of on-off keying, at two samples each.
constexpr int kLongestPause = 48;

// Noise earns a false burst a few nats for each antenna, and twice that if it is oversampled twice.
constexpr double kBurstPrice = 15;
constexpr double kBurstPricePerAntenna = 2.5;
// What a sample earns at 2 dB under the noise. Less than that may be an error of the model.
constexpr double kBurstPricePerSample = 0.15;

// The log-likelihood, in nats, that a burst must add to be believed.
inline double price_of_burst(int antennas, int length) {
    return kBurstPrice + kBurstPricePerAntenna * antennas + kBurstPricePerSample * length;
}

// What a channel hears, where noise and interference have the inverse covariance `precision`.
class Beam {
public:
    Beam(const Vector& channel, const Matrix& precision)
        : matched_(precision * channel), sinr_(dot(channel, matched_).real()) {}

    double sinr() const { return sinr_; }
    // Weights with unit gain.
    Vector mvdr() const { return matched_ * (1 / sinr_); }
    // Weights for the mean of a waveform of unit power, given the samples; and its variance.
    Vector mmse() const { return matched_ * variance(); }
    double variance() const { return 1 / (1 + sinr_); }

private:
    Vector matched_;
    double sinr_;
};

// Calls visit(stretch, precision) for each stretch of `span` in which the same tracks are on,
// with the inverse covariance of the noise and all of them but `own`.
template <class Visit>
void for_each_stretch(const Crowd& crowd, const Track& own, Span span, int antennas, Visit visit) {
    std::vector<const Track*> others;
    others.reserve(kMaxAntennas);
    for (const Track& other : crowd) {
        if (&other != &own && overlap(other.span, span).length() > 0) others.push_back(&other);
    }
    for (int start = span.start, end; start < span.end; start = end) {
        Matrix precision(antennas, 1);
        end = span.end;
        for (const Track* other : others) {
            if (other->span.end <= start) continue;
            const bool is_on = other->span.start <= start;
            end = std::min(end, is_on ? other->span.end : other->span.start);
            if (is_on) add_source(precision, other->channel);
        }
        visit(Span{start, end}, precision);
    }
}

}  // namespace blindmimo::separation
