// Blind decoding of one coherence block.
#pragma once

#include <cstdint>
#include <functional>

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
    double noise_var = -1;  // per real row; negative when unknown
    std::uint64_t seed = 0;
    // Called between passes over the samples; it may throw to abandon the block.
    std::function<void()> checkpoint = [] {};
};

// Where the answer goes. Both arrays are row-major.
struct Decoded {
    std::uint8_t* levels;  // sources x count; 0 is the lowest level
    double* channel;       // rows x sources
    double* noise_var;     // per real row
};

// `hint` is a channel to try first, such as the last block's, or null.
Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const double* hint, const Decoded& out);

}  // namespace blindmimo
