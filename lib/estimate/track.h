// The fast path for a static channel that has hardly changed since the last block.
#pragma once

#include "blindmimo/decode.h"

namespace blindmimo {

// Decides with the predicted channel, refits it by least squares, and decides again. Returns
// false unless the result is plainly right and a search could add nothing; `out` is then undefined.
bool track(const Block& block, const Model& model, const Prediction& hint, const Decoded& out);

}  // namespace blindmimo
