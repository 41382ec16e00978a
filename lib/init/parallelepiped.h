// The smallest parallelepiped around the samples.
#pragma once

#include "model/projection.h"

namespace blindmimo {

// Complex samples come with their quarter rotations.
struct Parallelepiped {
    Mat unmixer;  // takes every white sample into the cube [-1, 1]^n
    int scans;    // passes over the samples that it took
};

// Maximises |det U| subject to |U z| <= 1, from `start`, to a vertex that no one row can better.
Parallelepiped fit_parallelepiped(const Samples& white, const Model& model, const Mat& start);

// The faces around the samples that lie closest to given points, one in each row of `centres`.
Parallelepiped faces_at(const Samples& white, const Model& model, const Mat& centres);

// The relative standard error of the rms of so many random levels of the model's grid.
inline double rms_sampling_error(const Model& model, int count) {
    const double m2 = model.levels() * model.levels();
    return std::sqrt(0.2 * (m2 - 4) / (m2 - 1) / count);
}

}  // namespace blindmimo
