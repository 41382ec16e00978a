// Cuts time where the antennas' covariance changes.
#pragma once

#include "separate/bursts.h"

namespace blindmimo::separation {

// Segments that follow on and cover the samples.
std::vector<Span> partition(const Samples& samples);

}  // namespace blindmimo::separation
