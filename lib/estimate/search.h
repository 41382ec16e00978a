// The multistart search for the most likely channel. It goes on only while the fit is in doubt.
#pragma once

#include "init/initializer.h"

namespace blindmimo {

// The `hint` is tried first, under the noise that the last block had.
Outcome search(const Projection& block, Initializer& initializer, const Budget& budget,
               const std::optional<InitialEstimate>& hint, Noise last_noise = Noise::white);

// Whether the search that `peak` would have set off finds another fit that is as likely.
bool has_rival(const Projection& block, Initializer& initializer, const Budget& budget,
               const Outcome& peak);

// One run of EM under white noise, and one under coloured noise if the residual asks for it.
// In haste, the second is only for a fit that was rejected.
Outcome refine(const Projection& block, const InitialEstimate& start, int node_limit,
               double allowance, const float* priors = nullptr, bool is_hasty = false);

}  // namespace blindmimo
