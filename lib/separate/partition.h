// Cuts time where the antennas' covariance changes.
#pragma once

#include <vector>

#include "separate/samples.h"

namespace blindmimo::separation {

// Segments that follow on and cover the samples. Each is made of whole cells of `cell` samples.
std::vector<Span> partition(const Samples& samples, int cell);

}  // namespace blindmimo::separation
