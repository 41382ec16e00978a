// Written by `scripts/benchmark validation --write`, which says how each is derived.
#pragma once

#include "validate/tests.h"

namespace blindmimo {

constexpr Statistics kThresholds{
    0.00,  // gaussianity
    3.70,  // sphericity
    3.50,  // noise_level
    3.50,  // kurtosis
    3.70,  // independence
    1.00,  // evm
    1.00,  // reliability
    3.70,  // occupancy
    3.70,  // point_bias
    3.70,  // anisotropy
    3.70,  // cluster_shape
    1.00,  // autocorrelation
};

}  // namespace blindmimo
