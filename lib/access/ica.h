// Complex FastICA on one sampling phase of whitened samples.
#pragma once

#include "access/covariance.h"

namespace blindmimo::random_access {

struct Separation {
    Matrix weights;  // a row for each output, which has unit power
    Eigen::VectorXd kurtosis;
};

// The symmetric fixed point on the fourth cumulant, so that real symbols are separated too.
Separation separate(const Matrix& nearly_white, int rounds);

}  // namespace blindmimo::random_access
