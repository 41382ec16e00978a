// The frequency and phase of a spectral line, such as a carrier detector's or a symbol clock's.
#pragma once

#include <Eigen/Core>

#include "model/rows.h"

namespace blindmimo {

struct SpectralLine {
    double cycles_per_sample;
    double clarity;         // the periodogram's peak over its mean
    Eigen::ArrayXd cycles;  // the phase at each sample, unwrapped
};

// The frequency is the periodogram's peak (Rife and Boorstyn), within `widest` cycles a sample.
// Phase noise is followed by a sliding average (Viterbi and Viterbi) over cells of `cell` samples,
// whose length is chosen by cross-validation. Samples that are zero have no say.
SpectralLine follow_line(Samples stream, int cell, double widest);

}  // namespace blindmimo
