// Bursts whose carriers nearly coincide are correlated, and the model takes them to be independent.
// One filter on every antenna weakens the carriers, and leaves each direction as it is.
#pragma once

#include "separate/bursts.h"

namespace blindmimo::separation {

// The span's samples less what earlier ones predict of them, row by row. Noise keeps its power.
std::vector<Sample> whiten(const Samples& samples, Span span);

}  // namespace blindmimo::separation
