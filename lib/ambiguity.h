// Whether the samples allow more than one exact answer.
#pragma once

#include <cstdint>
#include <vector>

#include "matrix.h"

namespace blindmimo {

// Combinations of the decided rows, other than one row or its negative, that are valid rows of
// levels themselves. With any of them, another channel explains the samples equally well.
std::vector<Vec> other_valid_rows(const std::uint8_t* levels, int count, const Model& model);

// Of the channels that those rows allow, the one with the most nearly orthogonal columns.
// That is the most probable one under Rayleigh fading.
Mat likeliest_channel(const Mat& channel, const std::vector<Vec>& rows, const Model& model);

}  // namespace blindmimo
