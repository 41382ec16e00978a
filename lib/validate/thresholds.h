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
    -9.03,  // 1
    -0.48,  // log(1 - gaussianity)
    0.00,   // log(error_rate + 0.003)
    0.33,   // ambiguity
    -0.01,  // log(samples)
    3.74,   // log(sources)
    1.24,   // log(transmitters)
    2.88,   // log(fineness)
    -1.58,  // drift
};

inline constexpr std::array kNoisyBlockWeights{
    -1.53,  // 1
    -0.90,  // log(1 - gaussianity)
    0.95,   // log(error_rate + 0.003)
    -0.04,  // ambiguity
    -0.84,  // log(samples)
    3.98,   // log(sources)
    -0.56,  // log(transmitters)
    0.41,   // log(fineness)
    1.42,   // drift
};

}  // namespace blindmimo
