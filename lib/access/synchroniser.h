// Decision-directed carrier and symbol timing, over one sender's run of symbols.
#pragma once

#include <Eigen/Core>

namespace blindmimo::random_access {

// z = symbols + noise, but for small errors in phase and timing.
struct Decided {
    Eigen::ArrayXcd z, symbols;
    Eigen::ArrayXd noise_var;
};

// How late each symbol was sampled, in symbols: a line, as the clock may drift.
Eigen::ArrayXd timing_errors(const Decided& run);

// The carrier's phase, given that which `z` was rotated by; in radians. It is a line, plus the
// smoother that best predicts each cell of symbols from the others, if one helps.
Eigen::ArrayXd carrier_phase(const Decided& run, const Eigen::ArrayXd& phase);

}  // namespace blindmimo::random_access
