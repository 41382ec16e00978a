// Symbol timing and CFO from the cyclic prefix, which repeats the end of its symbol.
//
// The estimates are those of van de Beek, Sandell and Borjesson (1997), summed over the antennas.
#pragma once

#include "ofdm/table.h"

namespace blindmimo::ofdm {

// In units of the metric's mean where there is no symbol: what chance exceeds at one place in 20.
constexpr float kSymbolCost = 3;

// Compares each of (n_rx, count) samples with the one `fft_len` later.
struct Repeats {
    Repeats(const std::vector<const Sample*>& rows, int count, int fft_len);

    // The log-likelihood ratio for a symbol that starts at each sample, up to a scale.
    std::vector<float> metric(int prefix) const;

    int fft_len;
    std::vector<float> power;   // of each sample, over the antennas
    std::vector<float> re, im;  // of the products
};

// At each of `count` places from the `starts` on, summed over those and the antennas.
struct Folded {
    Folded(const std::vector<const Sample*>& rows, int fft_len, const Indices& starts, int count);

    std::vector<std::complex<double>> product;
    std::vector<double> energy;
};

struct Timing {
    int window;    // the FFT's first sample, among the folded places
    double delay;  // the channel's mean delay after that
    double cfo;    // in subcarriers, within a half
};

// Puts the FFT window where the symbols before and after interfere least.
Timing place_window(const Folded& folded, int prefix);

// The starts of the symbols of each burst, by the Viterbi algorithm. A jump in the timing begins a
// new burst, for nothing if it lies within `slack` of `expected`. The distances from one symbol to
// the next run through `periods` in turn, from any of them on.
std::vector<Indices> find_runs(const std::vector<float>& metric, const Indices& periods, int slack,
                               int expected);

}  // namespace blindmimo::ofdm
