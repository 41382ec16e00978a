// Symbol timing and CFO from the cyclic prefix, which repeats the end of its symbol.
//
// The estimates are those of van de Beek, Sandell and Borjesson (1997), summed over the antennas.
#pragma once

#include "ofdm/table.h"

namespace blindmimo::ofdm {

// In units of the metric's mean where there is no symbol: what chance exceeds at one place in 20.
constexpr double kSymbolCost = 3;

// Compares each of (n_rx, count) samples with the one `fft_len` later.
struct Repeats {
    Repeats(const std::vector<const Sample*>& rows, int count, int fft_len);

    // The log-likelihood ratio for a symbol that starts at each sample, up to a scale.
    std::vector<double> metric(int prefix) const;

    int fft_len;
    std::vector<float> power;  // of each sample, over the antennas
    std::vector<Sample> product;
    std::vector<float> energy;  // the mean of the two powers
};

// The starts of the symbols of each burst, by the Viterbi algorithm. A jump in the timing begins a
// new burst, for nothing if it lies within `slack` of `expected`. The distances from one symbol to
// the next run through `periods` in turn, from any of them on.
std::vector<Indices> find_runs(const std::vector<double>& metric, const Indices& periods, int slack,
                               int expected);

}  // namespace blindmimo::ofdm
