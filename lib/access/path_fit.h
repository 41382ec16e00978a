// The channel of a burst whose symbols are known, fitted while other senders are on the air.
#pragma once

#include <vector>

#include "model/covariance.h"

namespace blindmimo::random_access {

using namespace complex_algebra;

// The gains for which samples = gains paths + the rest; the first of `paths` is the main one.
// The rest disturbs the fit. So it leans on the quiet ones of the segments between `edges`, and
// takes of the other paths only what stands out from that disturbance.
Matrix fit_paths(Matrix samples, Matrix paths, const std::vector<int>& edges, int symbols);

}  // namespace blindmimo::random_access
