// The smallest parallelepiped around the samples.
#pragma once

#include "model/projection.h"

namespace blindmimo {

struct Parallelepiped {
    Mat unmixer;  // takes every white sample into the cube [-1, 1]^n
    int scans;    // passes over the samples that it took
};

// Maximises |det U| subject to |U z| <= 1, from `start`, to a vertex that no one row can better.
// Complex samples come with their quarter rotations.
Parallelepiped fit_parallelepiped(const Samples& white, const Model& model, const Mat& start);

}  // namespace blindmimo
