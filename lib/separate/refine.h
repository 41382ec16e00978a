// Steps that improve one burst, with the others held as they are.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

// Fits the channel over the whole span. Returns the log-likelihood that the burst added before.
double refit(const Samples& samples, const Crowd& crowd, Track& track);

// Moves the edges to the samples where the burst is likeliest to start and end.
void place_edges(const Samples& samples, const Crowd& crowd, Track& track);

// Joins tracks that come from one direction, and overlap or nearly do.
void merge_fragments(const Samples& samples, Crowd& crowd);

}  // namespace blindmimo::separation
