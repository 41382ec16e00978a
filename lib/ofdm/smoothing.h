// Wiener smoothers: of the channel across subcarriers, and of the phase across symbols.
//
// The channel is a sum of taps in delay, each with a Gaussian prior whose variance is the power
// delay profile. The profile is learnt by sparse Bayesian learning (Tipping's fixed point), so a
// channel with few taps costs few parameters, wherever they lie.
#pragma once

#include "ofdm/table.h"

namespace blindmimo::ofdm {

constexpr int kDelays = 256;      // of a profile, evenly spread over one FFT period
constexpr double kUnknown = 1e4;  // the variance of a subcarrier with no estimate, at unit power

// Its tables have all subcarriers, of which those that were asked for are filled.
struct Smoothed {
    Table<Sample> channel;           // (subcarriers, n_rx, n_tx)
    std::vector<float> uncertainty;  // the variance of an entry, summed over the transmitters
    Table<double> profile;           // one step nearer to the likeliest
    double complexity = 0;           // the nats that the taps of one antenna cost
};

// From the own estimates of the rising `tones`, and their variances (subcarriers, n_tx).
// Unless it `learns`, the result has no profile and no complexity.
Smoothed smooth_channel(const Indices& frequency, const Indices& tones,
                        const Table<Sample>& estimates, const Table<double>& variance,
                        const Table<double>& profile, bool learns);

// In place, as a CFO plus Wiener phase noise of the likeliest strength. Returns the nats it costs.
double smooth_phase(std::vector<double>& radians, double variance);

}  // namespace blindmimo::ofdm
