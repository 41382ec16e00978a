// The smallest parallelepiped around the samples.
#pragma once

#include "scene.h"

namespace blindmimo {

struct Parallelepiped {
    Mat unmixer;  // takes every white sample into the cube [-1, 1]^n
    int scans;    // passes over the samples that it took
};

// Maximises |det U| subject to |U z| <= 1, from `start`, to a vertex that no one row can better.
Parallelepiped fit_parallelepiped(const Scene& scene, const Mat& start);

}  // namespace blindmimo
