// The search for a channel whose transmitters each turn at their own, slowly changing, rate.
#pragma once

#include "blindmimo/decode.h"
#include "search.h"

namespace blindmimo {

// Fills out.phase, out.rate and scene.turns. `hint` is a channel in the scene's coordinates, at
// the first sample, with the rates `hint_rate`; or null.
Outcome search_with_drift(Scene& scene, const DecodeOptions& options, const Mat* hint,
                          const double* hint_rate, const Decoded& out);

}  // namespace blindmimo
