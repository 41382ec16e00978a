// Keeps the streams in one order and rotation from block to block.
#pragma once

#include "blindmimo/decode.h"

namespace blindmimo {

// Reorders and rotates the streams of a decoded block, in place, so that its channel comes
// nearest to that of `reference`.
void relabel(const Prediction& reference, const Model& model, int rows, int count,
             const Decoded& block);

}  // namespace blindmimo
