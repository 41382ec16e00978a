// Detection with a known channel (rows x sources, row-major).
#pragma once

#include <cstdint>

#include "blindmimo/model.h"

namespace blindmimo {

// Exact maximum likelihood, into `levels` (sources x count; 0 is the lowest level).
// Returns false if the search hit its work limit and kept the best point so far.
bool detect_ml(const Block& block, const Model& model, const double* channel, std::uint8_t* levels);

// The samples, the channel and the noise, as soft decisions need them.
struct Reception {
    Block block;
    const double* channel;
    const double* combiner;  // as in Decoded; if null, the noise is white with `noise_var`
    double noise_var;
    const double* phase;  // as in Decoded, or null
};

// Max-log ln(P1 / P0) into `bits` (transmitters x count x bits of a label, high bit first).
// `labels` holds each point's label, with I as the high digit of its place. Returns as above.
bool detect_soft(const Reception& reception, const Model& model, const std::uint8_t* labels,
                 int node_limit, float* bits);

}  // namespace blindmimo
