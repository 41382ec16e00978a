// The tracker cuts a burst where its power changes, or where its channel proves to have been wrong.
#pragma once

#include "separate/track.h"

namespace blindmimo::separation {

// Joins the tracks that are parts of one burst.
void merge_fragments(const Samples& samples, Crowd& crowd);

}  // namespace blindmimo::separation
