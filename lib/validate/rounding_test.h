// How an answer that was rounded stands to the valid peak of the likelihood beside it.
#pragma once

#include "estimate/em.h"
#include "estimate/rounding.h"

namespace blindmimo {

// Ok if the answer's symbols are the peak's, `likeliest`, but for those that noise explains.
Status test_rounding(const Projection& block, const Fit& peak, const std::uint8_t* likeliest,
                     const Rounded& answer);

// The residual power under `channel`, over that at the peak.
double noise_rise(const Projection& block, const Fit& peak, const Channel& channel);

}  // namespace blindmimo
