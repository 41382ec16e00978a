// Complex FastICA (Bingham and Hyvarinen), for any number of rows and a kurtosis of either sign.
// The decoder's own ICA, in ica.h, seeks only the least kurtosis, of a few real or paired rows.
#pragma once

#include "model/covariance.h"

namespace blindmimo::complex_algebra {

struct Separation {
    Matrix weights;  // a row for each output, which has unit power
    Eigen::VectorXd kurtosis;
};

// The symmetric fixed point on the fourth cumulant, so that real symbols are separated too.
Separation fast_ica(const Matrix& nearly_white, int rounds);

}  // namespace blindmimo::complex_algebra
