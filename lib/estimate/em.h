// Expectation-maximisation: from a rough channel to the nearest peak of the likelihood.
#pragma once

#include "detect/detector.h"

namespace blindmimo {

// Thermal noise is white. Unequal antennas, interference and the transmitters' own distortion
// colour it, and detection that ignores this can be far worse than zero forcing.
enum class Noise { white, coloured };

struct InitialEstimate {
    Channel channel;       // one that is not finite gives no fit
    double noise_var = 0;  // 0 takes it from the residual of hard decisions
};

// Without constructors, GCC would clear all the room that its matrices might need, 10 kB each time.
// The same goes for what holds a Fit.
struct Fit {
    Fit() {}
    Fit(const Channel& channel, double noise_var) : channel(channel), noise_var(noise_var) {}

    Channel channel;
    double noise_var = 0;               // after whitening
    double log_likelihood = -INFINITY;  // less the channel model's complexity penalty
    Moments moments;

    bool exists() const { return noise_var > 0; }
};

// Detects, updates the channel, and repeats. Decisions are soft, so wrong ones do not bias the
// channel; at high SNR they cost the same as hard ones.
class Em {
public:
    Em(const Projection& block, int node_limit, const float* priors = nullptr)
        : block_(block), detector_(block.samples, block.model, node_limit, priors) {}

    // Gives up if it will not reach `to_beat`, or once it has used its `allowance` of work.
    Fit run(const InitialEstimate& start, Noise noise, double to_beat, double allowance);

    // The same fit, with the moments that validation needs.
    Fit completed(Fit fit);

    // In tree nodes times lanes.
    double work() const { return work_; }

private:
    Fit evaluate(const Channel& channel, double noise_var, bool may_be_rough = true);

    const Projection& block_;
    Detector detector_;
    double work_ = 0;
};

}  // namespace blindmimo
