// The tests that need only a fit's moments. The search runs them on each new best fit.
#pragma once

#include "estimate/em.h"
#include "validate/tests.h"

namespace blindmimo {

struct Outcome {
    Outcome(Fit&& fit = {}, Status status = Status::no_signal)
        : fit(std::move(fit)), status(status) {}

    Fit fit;
    Status status;
    // From 0, when no better fit is worth looking for, to 1, when this one is plainly wrong.
    double doubt = 1;
    // The fit assumed white noise, and its residual is not.
    bool coloured_residual = false;
    // Zero forcing alone puts every stream near its points.
    bool eye_open = false;
    bool lost_lock = false;
    Statistics statistics{};
    bool is_from_hint = false;  // the search tried nothing else
};

// With under 25 samples for each source, a search can bring a wrong fit near to the points.
inline bool is_short_block(int count, const Model& model) {
    return count < 25 * model.sources();
}

Outcome test_fit(const Projection& block, Fit fit);

// The statistics of those names. `gain` multiplies the chi-square.
double reliability(const Projection& block, const Outcome& outcome);
double sphericity(const Mat& residual, int count, const Model& model, double gain = 1);
double independence(const Mat& xx, int count, const Model& model, bool rotating = false);

}  // namespace blindmimo
