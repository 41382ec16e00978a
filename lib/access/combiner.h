// One sender's MVDR combiner, among interferers that come and go.
#pragma once

#include <vector>

#include "model/covariance.h"

namespace blindmimo::random_access {

using namespace complex_algebra;

// The weights that pass `signature`, and as little else as they can. `loading`, against the
// signature's power, keeps an error in the signature from cancelling the sender itself.
Vector mvdr(Matrix covariance, const Vector& signature, double loading);

// The model is y = h s + n, where n has a covariance of its own in each segment between `edges`.
// The last of `rows` holds the mean of each symbol s, and `energy` its mean power. `z` gets the
// symbols plus noise, and `noise_var` that noise's variance.
void combine(const Rows& rows, const float* energy, const std::vector<int>& edges, Sample* z,
             float* noise_var);

}  // namespace blindmimo::random_access
