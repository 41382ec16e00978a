// A burst while it is being fitted, and what it sees of the others.
#pragma once

#include <cmath>

#include "separate/algebra.h"

namespace blindmimo::separation {

struct Track {
    Span span;
    Vector channel;
    Matrix error;  // the covariance of the channel's estimate
};

// Tracks that lie near enough in time to bear on each other.
using Crowd = std::vector<Track>;

constexpr double kSlack = 0.4;
constexpr double kPrice = 8;
constexpr double kPriceEach = 2.5;
constexpr double kLongestPause = 32;

// The log-likelihood, in nats, that a burst must add to be believed.
inline double price_of_burst(int antennas, int length) {
    return kPrice + kPriceEach * antennas + kSlack * length;
}

// One EM step for a channel, with all else on the air as coloured noise.
class ChannelFit {
public:
    explicit ChannelFit(int antennas) : information_(antennas, 0) {}

    // Takes a stretch of constant noise, with the inverse of its covariance, and the sums of
    // y conj(s) and |s|^2 that are expected of the burst's waveform s.
    void add(const Matrix& precision, int length, const Vector& correlation, double energy) {
        information_.add(precision, energy);
        weighted_.add(precision * correlation, 1.0);
        energy_ += energy;
        length_ += length;
    }

    // The waveform is scaled to unit power, here and in the sums, so that more can be added.
    void update(Track& track) {
        const double power = energy_ / length_;
        information_.scale(1 / power);
        weighted_ = weighted_ * (1 / std::sqrt(power));
        energy_ = length_;
        track.error = inverse(information_);
        track.channel = track.error * weighted_;
    }

private:
    Matrix information_;
    Vector weighted_ = Vector::zero();
    double energy_ = 0;
    int length_ = 0;
};

// Calls visit(stretch, precision) for each stretch of `span` in which the same tracks are on,
// with the inverse covariance of the noise and all of them but `own`.
template <class Visit>
void for_each_stretch(const Crowd& crowd, const Track& own, Span span, Visit visit) {
    std::vector<const Track*> near;
    for (const Track& other : crowd) {
        if (&other != &own && other.span.start < span.end && other.span.end > span.start) {
            near.push_back(&other);
        }
    }
    for (int start = span.start, end; start < span.end; start = end) {
        Matrix precision(own.error.size(), 1);
        end = span.end;
        for (const Track* other : near) {
            if (other->span.start > start) {
                end = std::min(end, other->span.start);
            } else if (other->span.end > start) {
                end = std::min(end, other->span.end);
                const Vector v = precision * other->channel;
                precision.add_outer(v, -1 / (1 + dot(other->channel, v).real()));
            }
        }
        visit(Span{start, end}, precision);
    }
}

}  // namespace blindmimo::separation
