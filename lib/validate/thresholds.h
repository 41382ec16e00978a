// Printed by `scripts/benchmark calibrate`, which says how each number is derived.
#pragma once

#include "validate/tests.h"

namespace blindmimo {

inline constexpr Statistics kThresholds{
    0.00,   // gaussianity
    3.29,   // sphericity
    3.29,   // noise_level
    2.41,   // kurtosis
    3.29,   // independence
    1.00,   // circularity
    1.00,   // evm
    0.60,   // error_rate
    3.09,   // occupancy
    3.09,   // point_bias
    3.09,   // anisotropy
    3.09,   // cluster_shape
    1.00,   // autocorrelation
    -1.50,  // ambiguity
    -4.18,  // reliability
};

inline constexpr std::array kShortBlockWeights{
    -8.01,  // 1
    -0.78,  // log(1 - gaussianity)
    0.00,   // log(error_rate + 0.003)
    0.25,   // ambiguity
    -0.23,  // log(samples)
    3.44,   // log(sources)
    1.67,   // log(transmitters)
    2.98,   // log(fineness)
    -1.59,  // drift
};

inline constexpr std::array kNoisyBlockWeights{
    0.02,   // 1
    -0.65,  // log(1 - gaussianity)
    1.17,   // log(error_rate + 0.003)
    -0.05,  // ambiguity
    -1.01,  // log(samples)
    3.30,   // log(sources)
    -0.64,  // log(transmitters)
    0.15,   // log(fineness)
    1.43,   // drift
};

}  // namespace blindmimo
