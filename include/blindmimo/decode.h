// Blind decoding of one coherence block.
#pragma once

#include <cstdint>
#include <vector>

#include "blindmimo/model.h"

namespace blindmimo {

// The order is that of STATUSES in the Python package.
enum class Status : std::uint8_t {
    ok,
    not_finite,
    silent,
    rank_deficient,
    no_signal,
    poor_fit,
    low_snr,
    ambiguous,
};

enum class Effort { fast, balanced, best };

struct DecodeOptions {
    Effort effort = Effort::balanced;
    bool drift = false;     // each transmitter has its own frequency offset and phase noise
    double noise_var = -1;  // per real row; negative when unknown
    std::uint64_t seed = 0;
};

// Where the answer goes. Arrays are row-major.
struct Decoded {
    std::uint8_t* levels;  // sources x count; 0 is the lowest level
    double* channel;       // rows x sources
    double* noise_var;     // per real row
    // Takes the rows to the signal's subspace, with white noise of variance 1. It has a row for
    // each source of the model, or with drift of model.drifting(). It may be null.
    double* combiner = nullptr;
    // Only with drift, in radians.
    double* phase = nullptr;  // transmitters x count, starting from 0
    double* rate = nullptr;   // for each transmitter: the mean step of its phase
};

// What a block says of the channel at the start of the next. It is empty if nothing is known.
struct Forecast {
    std::vector<double> channel, rate;
    double noise_var = 0;

    bool exists() const { return !channel.empty(); }
    void follow(const Decoded& found, const Model& model, int rows, int count);
    // Lets `count` samples go by.
    void skip(const Model& model, int count);
};

// `hint` is tried first.
Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const Forecast& hint, const Decoded& out);

// Refines `channel` and judges the result, with no search. The phases are given, in `out`.
Status refit(const Block& block, const Model& model, const DecodeOptions& options,
             const double* channel, const Decoded& out);

}  // namespace blindmimo
