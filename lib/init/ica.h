// Independent component analysis: a mixture of streams is more Gaussian than each stream is.
#pragma once

#include "model/projection.h"

namespace blindmimo {

struct Components {
    Mat rotation;     // orthogonal
    Samples streams;  // rotation * the whitened samples
};

// Jacobi rotations from `start` until the streams have the least kurtosis. That does not depend
// on a complex stream's phase, and so not on its CFO; nor does it find the phase.
Components ica(Components start, bool paired);
// From the block's principal axes.
Components ica(const Projection& block);

// Streams a and b among `rows` become (a cos + b sin, b cos - a sin*).
void rotate_streams(Mat& rows, int a, int b, double cos, Complex sin, bool paired);

// Whether the streams that `ica` found are farther from Gaussian than it could make noise.
bool beats_noise(const Samples& streams, bool paired);

}  // namespace blindmimo
