// The goodness-of-fit tests by name. docs/how-it-works.md says what each one finds.
#pragma once

#include <array>
#include <cmath>

namespace blindmimo {

namespace test {
// Each has a statistic that grows as the fit gets worse. Those marked z are near standard normal
// under a right fit.
enum Name {
    gaussianity,      // nats by which Gaussian noise explains the samples better
    sphericity,       // z: the residual is not white (Mauchly)
    noise_level,      // z: the residual is stronger than the noise is known to be
    kurtosis,         // z: the residual has lighter tails than noise (Mardia)
    independence,     // z: the symbols' second moments are not those of independent ones
    circularity,      // complex samples of PAM are as proper as QAM's
    evm,              // of the worst stream after zero forcing, over what a wrong fit leaves
    error_rate,       // that the worst stream expects of its own decisions
    occupancy,        // z: some points are hardly used (Freeman and Tukey)
    point_bias,       // z: the clusters are not centred on the points
    anisotropy,       // z: the clusters are drawn out along or across the circle
    cluster_shape,    // z: the clusters have flat tops
    autocorrelation,  // successive symbols are alike (Durbin and Watson)
    ambiguity,        // the log-likelihood of the best other answer, less that of this one
    reliability,      // the log-odds that the fit is wrong though it passes all the others
    count
};
constexpr std::array<const char*, count> kNames{
    "gaussianity", "sphericity",    "noise_level",     "kurtosis",  "independence",
    "circularity", "evm",           "error_rate",      "occupancy", "point_bias",
    "anisotropy",  "cluster_shape", "autocorrelation", "ambiguity", "reliability"};
}  // namespace test

using Statistics = std::array<double, test::count>;

// A z above this comes by chance in one block of 500. The search then goes on.
constexpr double kSuspect = 2.9;
// An answer that trails by this many nats is no rival.
constexpr double kFarBehind = 20;

// A chi-square statistic as a z (Wilson and Hilferty).
inline double z_score(double chi_square, double degrees) {
    if (degrees < 1) return 0;
    const double variance = 2 / (9 * degrees), ratio = chi_square < 0 ? 0 : chi_square / degrees;
    return (std::cbrt(ratio) - 1 + variance) / std::sqrt(variance);
}

// Real radios depart from the model a little, which a long block would always prove. So a block
// counts for no more than this many samples.
inline double samples_tested(int count) {
    return count < 1000 ? count : 1000;
}

}  // namespace blindmimo
