// From a rough channel to the nearest peak of the likelihood.
#pragma once

#include <limits>

#include "scene.h"
#include "simd/posterior.h"

namespace blindmimo {

// Thermal noise is white. Unequal antennas, interference and the transmitters' own distortion
// colour it, and detection that ignores this can be far worse than zero forcing.
enum class Noise { white, coloured };

struct Fit {
    Mat channel;
    // For coloured noise, a matrix of determinant 1 that whitens it; otherwise empty.
    Mat whitener;
    double noise_var = 0;  // after whitening
    double log_likelihood = -std::numeric_limits<double>::infinity();
    Moments moments{};

    bool exists() const { return noise_var > 0; }
    bool coloured() const { return whitener.size() > 0; }
    Mat white_channel() const { return coloured() ? Mat(whitener * channel) : channel; }
    // A covariance in the scene's coordinates, as it is after whitening.
    Mat whitened(const Mat& covariance) const {
        return coloured() ? Mat(whitener * Mat(covariance * whitener.transpose())) : covariance;
    }
};

// Expectation-maximisation: detect, refit the channel by least squares, repeat. Decisions are
// soft, so wrong ones do not bias the channel; at high SNR they cost the same as hard ones.
class Refiner {
public:
    Refiner(const Scene& scene, int node_limit);

    // Starts at `noise_var`, or if that is 0 at the residual of hard decisions. Gives up on a
    // climb that will not reach `to_beat`, or once it has used its `allowance` of work.
    Fit refine(const Mat& channel, Noise noise, double noise_var, double to_beat, double allowance);

    // Whether the last refinement reached its peak, and did not just run out of work.
    bool settled() const { return settled_; }
    // In tree nodes times lanes.
    double work() const { return work_; }

private:
    Fit evaluate(const Mat& channel, const Mat& whitener, double noise_var);

    const Scene& scene_;
    Posterior posterior_;
    double work_ = 0;
    bool settled_ = false;
};

}  // namespace blindmimo
