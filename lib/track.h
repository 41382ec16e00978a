// The short way for a channel that has hardly changed since the last block.
#pragma once

#include "blindmimo/decode.h"

namespace blindmimo {

// Decides with the forecast channel, refits it by least squares, and decides again. Returns
// false, with `out` spoilt, unless the result is plainly right and a search could add nothing.
bool track(const Block& block, const Model& model, const Forecast& hint, const Decoded& out);

}  // namespace blindmimo
