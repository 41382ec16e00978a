// The order and sign of the streams, which the samples leave open.
#pragma once

#include "matrix.h"

namespace blindmimo {

// Strongest transmitter first, each turned so that its largest entry is positive.
Mat in_standard_order(const Mat& channel, const Model& model);

}  // namespace blindmimo
