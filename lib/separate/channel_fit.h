// One EM step for a burst's channel, with all else that is on the air as coloured noise.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

class ChannelFit {
public:
    explicit ChannelFit(int antennas) : information_(antennas, 0) {}

    // Takes a stretch of constant noise. `correlation` is the sum of y conj(u), where u is the
    // output of the beam's MMSE weights. Returns the log-likelihood that the burst adds there.
    double add(int length, const Matrix& precision, const Beam& beam, const Vector& correlation) {
        const double output = dot(beam.mmse(), correlation).real();
        const double energy = output + length * beam.variance();
        information_.add(precision, energy);
        weighted_.add(precision * correlation, 1.0);
        energy_ += energy;
        length_ += length;
        return output / beam.variance() + length * std::log(beam.variance());
    }

    // The channel for a waveform of unit power. The sums are scaled to match, so more may be added.
    // A prior of the last estimate's power holds down the part along a far stronger interferer,
    // where the sums show little but a chance correlation.
    Vector solve(const Vector& last) {
        const double mean = energy_ / length_;
        information_.scale(1 / mean);
        weighted_ = weighted_ * (1 / std::sqrt(mean));
        energy_ = length_;
        Matrix posterior(information_.size(), information_.size() / power(last));
        posterior.add(information_, 1);
        return inverse(posterior) * weighted_;
    }

private:
    Matrix information_;
    Vector weighted_ = Vector::zero();
    double energy_ = 0;
    int length_ = 0;
};

}  // namespace blindmimo::separation
