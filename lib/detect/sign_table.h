// The posterior of five to eight signs on a static channel, in so much noise that all paths count.
//
// Split the signs into two halves, u and v. A path's likelihood is then A(u) B(v) C(u, v), and C is
// the same for every sample. So the sums over all paths are a few matrix products.
#pragma once

#include <optional>

#include "model/channel.h"

namespace blindmimo {

struct SignPosterior {
    Samples means;
    Mat covariance;  // summed over the samples
    Vec errors;      // of each sign, when it is decided by itself
    double log_likelihood;
};

// Nothing if the model does not suit, or if there is so little noise that C would not fit a float.
std::optional<SignPosterior> sign_posterior(const Samples& samples, const Model& model,
                                            const Channel& channel, double noise_var);

}  // namespace blindmimo
