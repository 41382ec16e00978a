// Hard maximum-likelihood decisions.
#pragma once

#include <cstdint>

#include "matrix.h"
#include "rows.h"

namespace blindmimo {

// Writes the level of `targets` row d, as an index from 0, to row order[d] of `levels`.
// Returns false if some vector of samples needed `node_limit` nodes or more.
template <class T>
bool nearest_points(const Rows<T>& targets, const Mat& lower, const int* order, const Model& model,
                    int node_limit, std::uint8_t* levels);

// The same for transmitters that `turns` (from `phasors`) turns at each sample.
void nearest_turned_points(const Samples& samples, const Mat& channel, const Samples& turns,
                           const Model& model, int node_limit, std::uint8_t* levels);

}  // namespace blindmimo
