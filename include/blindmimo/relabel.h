// Keeps the streams in one order and sign from block to block.
#pragma once

#include "blindmimo/decode.h"

namespace blindmimo {

// Reorders and turns the streams of a decoded block, in place, so that its channel comes
// nearest to that of `reference`.
void relabel(const Forecast& reference, const Model& model, int rows, int count,
             const Decoded& block);

}  // namespace blindmimo
