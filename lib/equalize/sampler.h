// Reads the antennas through the matched filter, on a steady clock, as symbol timing may jitter.
#pragma once

#include <cstdint>

#include "equalize/signal.h"
#include "sync/matched_filter.h"

namespace blindmimo::equalize {

struct Input {
    Pieces samples;
    FilterBank bank;  // unused with one sample a symbol
};

// Times are in samples, and frequencies in cycles a sample.
struct Sampler {
    double sps;
    double time, period;  // of the next symbol, and from one symbol to the next
    double centre;        // of the matched filter
    double mixer_frequency, mixer_origin, mixer_cycles;
    float gain;

    // An antenna has a row for the symbols' instants and, with a pulse, one half a symbol later.
    int phases() const { return sps == 1 ? 1 : 2; }
    // Writes the next `count` symbols, a multiple of kCell, to the columns from `first` on.
    void read(const Input& input, int count, Signal& out, int first);
};

}  // namespace blindmimo::equalize
