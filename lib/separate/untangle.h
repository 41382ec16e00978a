// Covariances cannot tell apart bursts that start and end together. Their envelopes can.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

// Rotates the channels of such bursts, pair by pair, until their waveforms are least Gaussian.
void untangle(const Samples& samples, Crowd& crowd);

}  // namespace blindmimo::separation
