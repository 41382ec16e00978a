// Keeps the streams in one order and sign from block to block.
#pragma once

#include <cstdint>

#include "blindmimo/model.h"

namespace blindmimo {

// Reorders and turns the streams of a decoded block, in place, so that `channel` comes nearest
// to `reference`. Both are rows x sources, and `levels` is sources x count; all are row-major.
void relabel(const double* reference, const Model& model, int rows, int count, double* channel,
             std::uint8_t* levels);

}  // namespace blindmimo
