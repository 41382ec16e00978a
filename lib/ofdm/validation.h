// What a fit says of its frame: the decisions, which symbols carry data, and whether it holds.
#pragma once

#include "blindmimo/decode.h"
#include "ofdm/fit.h"

namespace blindmimo::ofdm {

struct Decided {
    Table<std::uint8_t> indices;     // (subcarriers, n_tx, symbols)
    Table<Sample> combiner;          // (subcarriers, n_tx, n_rx), which leaves noise of unit power
    std::vector<float> noise_power;  // on each subcarrier, at an antenna
    Indices data;                    // the symbols that carry data
    Indices full;                    // and those of them that carry it on all subcarriers
};

// A preamble or silence shows as a stream with little power, as one on a single axis, or as one far
// from the points. The last symbol of a packet may leave subcarriers empty. Only the `heeded`
// streams have a say in that.
Decided decide(const Fit& fit, const Indices& heeded);

// Each subcarrier's. Compares the evidence with what the fitted model's own samples would give.
std::vector<Status> statuses(const Fit& fit);

}  // namespace blindmimo::ofdm
