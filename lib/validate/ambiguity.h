// Whether the samples allow more than one exact answer.
#pragma once

#include <vector>

#include "model/projection.h"

namespace blindmimo {

// Combinations of the decided rows, other than one row or its negative, that are valid rows of
// levels themselves. With any of them, another channel explains the samples equally well.
// Only transmitters that share a grid are examined; for others, the search looks out for ties.
std::vector<Vec> other_valid_rows(const Samples& decided, const std::uint8_t* indices,
                                  const Model& model);

// Of the channels that those rows allow, the one with the most nearly orthogonal columns.
// That is the most probable one under Rayleigh fading.
Mat likeliest_channel(const Mat& channel, const std::vector<Vec>& rows, const Model& model);

}  // namespace blindmimo
