// What a receiver hears between bursts: its noise, and any steady interference.
#pragma once

#include <array>

#include "separate/samples.h"

namespace blindmimo::separation {

// Whitened by it, more of the same has the same power, and the same spread of that. Another
// direction widens the spread, and a constellation in the place of noise narrows it.
class Background {
public:
    // Only so many of the last vectors are measured.
    static constexpr int kLongest = 2048;

    Background(const Samples& vectors, bool is_complex);

    int antennas() const { return antennas_; }
    // It speaks only for about as many vectors as it had: more may show a signal in it.
    bool explains(const Samples& vectors) const;

private:
    struct Power {
        double level, spread;  // the mean, and the variance over its square
    };
    Power measure(const Samples& vectors) const;

    int antennas_, count_;
    double shape_;  // of the gamma distribution that a vector's power has in Gaussian noise
    std::array<std::array<Complex, kMaxAntennas>, kMaxAntennas> precision_;
    Power own_;
};

}  // namespace blindmimo::separation
