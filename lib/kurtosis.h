// A start from fourth moments: a mixture of sources is more Gaussian than each source is.
#pragma once

#include "scene.h"

namespace blindmimo {

struct Flattened {
    Mat rotation;
    // Whether the rows are flatter than turning Gaussian noise could have made them.
    bool beats_noise;
};

// Turns the rows of `rotation`, an orthogonal matrix, until rotation * white has the smallest
// sum of fourth powers.
Flattened flatten(const Scene& scene, Mat rotation);

// One plane of turning. For QAM the rows' partners turn along with them.
void turn(Mat& rows, int a, int b, double angle, bool paired);

}  // namespace blindmimo
