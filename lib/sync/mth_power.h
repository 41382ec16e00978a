// A separated stream's CFO and phase, without decisions. Symbols are in the constellation's units.
#pragma once

#include "blindmimo/constellation.h"
#include "sync/spectral_line.h"

namespace blindmimo {

// Symbols, over which phase noise that can be followed at all stays under a radian.
constexpr int kPhaseCell = 8;

Samples as_stream(const Eigen::ArrayXcf& values);
Eigen::ArrayXcf phasors_of_cycles(const Eigen::ArrayXd& cycles);
Eigen::ArrayXcf nearest_points(const Eigen::ArrayXcf& z, const Constellation& c);

// The carrier from the M-th power, up to the constellation's symmetry. The CFO is sought within
// `widest` cycles a symbol; with 0, the phase is constant. Each symbol has a weight.
SpectralLine viterbi_viterbi(const Eigen::ArrayXcf& z, const Constellation& c, double widest,
                             const Eigen::ArrayXf& weights);

}  // namespace blindmimo
