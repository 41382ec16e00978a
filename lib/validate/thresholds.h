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
    -8.88,  // 1
    -0.46,  // log(1 - gaussianity)
    -0.14,  // sqrt(-gaussianity / (sources * transmitters))
    0.00,   // log(error_rate + 0.003)
    0.34,   // ambiguity
    0.25,   // log(samples)
    3.75,   // log(sources)
    0.99,   // log(transmitters)
    2.25,   // log(fineness)
    -1.07,  // drift
};

inline constexpr std::array kNoisyBlockWeights{
    -2.26,  // 1
    -1.00,  // log(1 - gaussianity)
    0.03,   // sqrt(-gaussianity / (sources * transmitters))
    0.91,   // log(error_rate + 0.003)
    -0.05,  // ambiguity
    -0.87,  // log(samples)
    3.65,   // log(sources)
    0.18,   // log(transmitters)
    1.09,   // log(fineness)
    1.42,   // drift
};

}  // namespace blindmimo
