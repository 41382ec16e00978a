// From a rough channel to the nearest peak of the likelihood.
#pragma once

#include <limits>

#include "scene.h"
#include "simd/posterior.h"

namespace blindmimo {

struct Fit {
    Mat channel;
    double noise_var = 0;
    double log_likelihood = -std::numeric_limits<double>::infinity();
    Moments moments;

    bool exists() const { return noise_var > 0; }
};

// Expectation-maximisation: detect, refit the channel by least squares, repeat. Decisions are
// soft, so wrong ones do not bias the channel; at high SNR they cost the same as hard ones.
class Refiner {
public:
    Refiner(const Scene& scene, int node_limit);

    // Starts at `noise_var`, or if that is 0 at the residual of hard decisions. Gives up on a
    // climb that will not reach `to_beat`, or once it has used its `allowance` of work.
    Fit refine(const Mat& channel, double noise_var, double to_beat, double allowance);

    // In tree nodes times lanes.
    double work() const { return work_; }

private:
    Fit evaluate(const Mat& channel, double noise_var);

    const Scene& scene_;
    Posterior posterior_;
    double work_ = 0;
};

}  // namespace blindmimo
