// What the samples say about the symbols, given a channel: the E-step of refinement.
#pragma once

#include <complex>
#include <vector>

#include "matrix.h"
#include "rows.h"

namespace blindmimo {

// Means over the samples and over each sample's posterior, with e = y - H x.
struct Moments {
    Mat xx, ex, ee;
    Vec doubt;              // each source's posterior variance
    Vec errors;             // the chance that each source's decision is wrong
    double distance_power;  // |e|^4, after whitening
    double log_likelihood;  // of all the samples; only for noise_var > 0
    double nodes;           // the work that it took, in tree nodes times lanes
    // With drift, transmitters x samples: the mean of x, and of H'e.
    std::vector<std::complex<float>> symbols{}, matched{};
};

class Posterior {
public:
    // `node_limit` bounds the search for each vector of samples.
    Posterior(const Samples& samples, const Model& model, int node_limit);

    // A noise_var of 0 gives the moments of hard decisions. An empty `whitener` is the identity.
    // If `turns` has rows (from `phasors`), x stands for the symbols as those have turned them.
    Moments moments(const Mat& channel, const Mat& whitener, double noise_var,
                    const Samples& turns);

private:
    void keep_streams(const Mat& channel, const int* depth_of, Moments& m) const;

    const Samples& samples_;
    Model model_;
    int node_limit_;
    Samples targets_, means_, residuals_, leaves_;
};

}  // namespace blindmimo
