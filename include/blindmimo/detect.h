// Detection with a known channel (rows x sources, row-major).
#pragma once

#include <cstdint>

#include "blindmimo/model.h"

namespace blindmimo {

// Exact maximum likelihood, into `levels` (sources x count; 0 is the lowest level).
// Returns false if the search hit its work limit and kept the best point so far.
bool detect_ml(const Block& block, const Model& model, const double* channel, std::uint8_t* levels);

}  // namespace blindmimo
