// Steps that improve each burst in turn, with the others held as they are.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

// Fits one channel over its whole span. Returns the log-likelihood that the burst added before.
double refit(const Samples& samples, const Crowd& crowd, Track& track);

// Refits every channel, and drops the tracks that are not worth their price.
void refit_and_prune(const Samples& samples, Crowd& crowd);

// Moves the edges to the likeliest samples, and drops the tracks that are then too short.
void place_edges(const Samples& samples, Crowd& crowd);

}  // namespace blindmimo::separation
