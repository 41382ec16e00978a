// Bursts whose carriers nearly coincide are correlated, and the model takes them to be independent.
// One filter on every antenna weakens the carriers, and leaves each direction as it is.
#pragma once

#include <vector>

#include "separate/samples.h"

namespace blindmimo::separation {

// The samples, row by row, through a notch at their carrier if they have one. Noise keeps its
// power.
std::vector<Sample> whiten(const Samples& samples);

}  // namespace blindmimo::separation
