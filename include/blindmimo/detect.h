// Detection with a known channel.
#pragma once

#include <cstdint>

#include "blindmimo/model.h"

namespace blindmimo {

// The samples and what is known of them. Arrays are as in Decoded, and all but `channel` may be
// null.
struct Reception {
    Block block;
    const double* channel;
    double noise_var;  // of white noise, if there is no combiner
    const double* combiner;
    int combiner_rows;
    const double *phase, *fading;
    const float* priors;  // LLRs, laid out as those of detect_llrs
};

// Maximum likelihood, into `indices` (transmitters x count). Returns false if the search for some
// vector reached `node_limit` and kept the best point so far.
bool detect(const Reception& reception, const Model& model, int node_limit, std::uint8_t* indices);

// Extrinsic max-log ln(P1 / P0) into `llrs`: transmitters x count x model.bits(), high bit first.
// A smaller constellation leaves the last of them untouched. Returns as above.
bool detect_llrs(const Reception& reception, const Model& model, int node_limit, float* llrs);

}  // namespace blindmimo
