// Spectral lines of a complex stream.
#pragma once

#include "model/matrix.h"
#include "model/rows.h"

namespace blindmimo {

// The power at each of several times as many frequencies as there are samples, over its mean.
Eigen::ArrayXf periodogram(const Samples& stream);

int highest_bin(const Eigen::ArrayXf& periodogram);

// The frequency of the peak at `bin`, or of the highest, in radians a sample, from -pi to pi.
double peak_frequency(const Eigen::ArrayXf& periodogram, int bin = -1);

}  // namespace blindmimo
