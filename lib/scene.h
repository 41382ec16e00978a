// A block as the search sees it: reduced to the signal subspace, at unit scale.
#pragma once

#include "blindmimo/model.h"
#include "matrix.h"
#include "rows.h"

namespace blindmimo {

// Noise this far below the unit signal power is single precision's own rounding.
constexpr double kNoiseFloor = 1e-13;

struct Scene {
    Model model;
    Samples samples;  // along the principal axes, where the noise is still white
    Vec power;        // the mean square of each row of `samples`, largest first
    Samples white{};  // rows of unit power; QAM has each sample again, turned by 90 degrees
    Samples turns{};  // with drift: the cosine and sine of each transmitter's phase
    // What is known of the noise from the caller or from spare antennas; negative if nothing.
    double noise_var = -1;
    double noise_var_error = 0;  // relative

    int count() const { return samples.count(); }
    // Between a channel and the matrix that takes `white` to the levels.
    Mat channel_of(const Mat& unmixer) const {
        return power.cwiseSqrt().asDiagonal() * inverse(unmixer);
    }
    Mat unmixer_of(const Mat& channel) const {
        return inverse(channel) * power.cwiseSqrt().asDiagonal();
    }
};

// Each sample, and for QAM also each sample times j: this ties I to Q in real arithmetic.
Samples with_quarter_turns(const Samples& samples, const Vec& row_gains, bool paired);

}  // namespace blindmimo
