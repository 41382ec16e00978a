// How far a fit can be trusted.
#pragma once

#include "blindmimo/decode.h"
#include "refine.h"

namespace blindmimo {

struct Verdict {
    Status status = Status::no_signal;
    // From 0, when no better fit is worth looking for, to 1, when this one is plainly wrong.
    double doubt = 1;
    // The fit assumed white noise, and its residual is not.
    bool uneven_noise = false;
    // Unmixing alone puts every stream near its levels.
    bool on_grid = false;
};

Verdict judge(const Scene& scene, const Fit& fit);

// Each *strain* is a departure from the model, where 1 is about the most that chance gives.
// This one is of a residual's covariance from white noise's,
double colour_strain(const Mat& residual, int count, const Model& model);
// and this of the symbols' second moments from those of independent ones.
double dependence_strain(const Mat& xx, int count, const Model& model);

// Whether some source mostly stays near its last level, as audio and tones do and data do not.
bool is_smooth(const std::uint8_t* levels, int count, const Model& model);

// Whether a transmitter never uses some level: a few clusters have met a fine grid by chance.
bool skips_a_level(const std::uint8_t* levels, int count, const Model& model);

}  // namespace blindmimo
