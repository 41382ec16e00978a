// Decision-directed symbol timing over a run of symbols: the maximum-likelihood detector, in the
// form of Mueller and Muller, which needs one sample a symbol.
#pragma once

#include <Eigen/Core>

namespace blindmimo {

// How late each of z = symbols + noise was sampled, in symbols: a line, as the clock may drift.
Eigen::ArrayXd timing_errors(const Eigen::ArrayXcd& z, const Eigen::ArrayXcd& symbols,
                             const Eigen::ArrayXd& noise_var);

}  // namespace blindmimo
