// The tests that look at each symbol and its own residual. They run once, on the final fit.
//
// The symbols should be a draw from the posterior, and not the likeliest ones. Under a right fit,
// they and their residuals are then distributed as the sent symbols and the noise, at any SNR.
#pragma once

#include "model/channel.h"
#include "validate/tests.h"

namespace blindmimo {

// Fills in those tests' statistics, and returns whether all of them pass. `noise_var` is that
// after whitening.
bool test_symbols(const Samples& samples, const Model& model, const Channel& channel,
                  double noise_var, const std::uint8_t* indices, Statistics& statistics);

// The statistic of that name. Audio and tones mostly stay near their last point, and data do not.
double autocorrelation(const Samples& symbols, const Model& model);

}  // namespace blindmimo
