// Soft decisions on the equaliser's output, and where a transmitter is on the air.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

// A constellation of unit mean power.
struct Points {
    std::vector<Sample> all;
    // A PAM or square QAM is `tilt` times a grid of these levels, and is decided axis by axis.
    std::vector<float> levels;
    bool is_real;
    Sample tilt;
    float half_step;
};

// Weighted means over a stream.
struct SoftMeans {
    float var;       // of the posterior
    float noise;     // the squared distance from z to the point, as the posterior expects it
    float evidence;  // nats a symbol, for the constellation against Gaussian noise
};

// One row of each, from column `first` to `end`, which are multiples of kCell or the row's end.
struct StreamPart {
    int row, first, end;
};

// For z = point exp(2 pi j cycles) + noise. `means` gets the posterior means, rotated like z.
SoftMeans soft_decisions(const Signal& z, StreamPart part, const float* cycles,
                         const float* weights, float noise_var, const Points& points,
                         Signal& means);

// Sets `present` to 1 where z holds a symbol, and else to 0; by the Viterbi algorithm on its power.
// Returns whether it does throughout.
bool find_presence(const Signal& z, int row, float noise_var, const Points& points, float* present);

}  // namespace blindmimo::equalize
