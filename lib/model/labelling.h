// The order and rotation of the streams, which the samples leave open.
#pragma once

#include "model/matrix.h"

namespace blindmimo {

// Among transmitters of one constellation, the strongest comes first. Each is rotated so that the
// phase of its largest entry is near 0. The point `indices`, if there are any, follow.
void put_in_standard_order(Mat& channel, std::vector<std::uint8_t>& indices, const Model& model);

// The largest squared distance between two channels' columns, once they are matched. With
// `any_phase`, every rotation is forgiven, and not only those of the constellation.
double labelled_distance(const Mat& a, const Mat& b, const Model& model, bool any_phase);

}  // namespace blindmimo
