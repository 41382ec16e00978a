// A first account of the bursts, from left to right.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

// Whether a segment holds more than noise.
bool is_busy(const Samples& samples, Span segment);

// Explains each segment by the bursts of the one before that go on, and the fewest new ones.
Crowd track_bursts(const Samples& samples, const std::vector<Span>& segments);

}  // namespace blindmimo::separation
