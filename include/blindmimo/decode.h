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

enum class Method {
    search,          // EM from several initial estimates, and joint detection
    parallelepiped,  // the smallest one around the samples, and rounding
};

// All but `all` are for the ablation: EM runs from those alone, and nothing else is tried.
enum class Initializers { all, ica, parallelepiped, both };

struct DecodeOptions {
    Effort effort = Effort::balanced;
    bool drift = false;     // each transmitter has its own CFO and phase noise
    bool fading = false;    // with drift: the channel may also change within the block
    double noise_var = -1;  // for each real row; negative when unknown
    std::uint64_t seed = 0;
    Initializers initializers = Initializers::all;
    Method method = Method::search;
    bool is_brief = false;  // one initial estimate and a few rounds of EM, and no search
};

// Where the answer goes. Arrays are row-major, and those with a default may be null.
struct Decoded {
    std::uint8_t* indices;  // transmitters x count
    double* channel;        // rows x sources
    double* noise_var;      // for each real row
    // combiner_rows x rows. It takes the samples to the signal subspace, with white noise of
    // variance 1. Rows that are not needed are zero.
    double* combiner = nullptr;
    double* statistics = nullptr;  // one for each goodness-of-fit test
    // With drift: H(t) = (channel + sum of fading[k] P_k+1(t)) diag(exp(j phase(t))).
    double* phase = nullptr;   // transmitters x count radians, starting from 0
    double* cfo = nullptr;     // for each transmitter, in radians a sample
    double* fading = nullptr;  // kFadingOrder x rows x sources; t runs from -1 to 1

    // The mean over the rows, as validation measured it. Only for an answer that was rounded,
    // whose own channel is scaled by its margin.
    double* signal_power = nullptr;
    bool* is_coloured = nullptr;  // whether the noise was fitted as coloured
};

inline int combiner_rows(const Model& model, int rows, bool drift) {
    return std::min(rows, drift ? kMaxSources : model.sources());
}

// What one block says of the channel at the start of the next.
struct Prediction {
    std::vector<double> channel, cfo;
    double noise_var = 0;
    std::vector<double> slope;  // of the channel, a sample; empty unless it fades

    bool is_sure = true;  // false after a block that failed only the test of reliability
    bool is_coloured = false;

    bool exists() const { return !channel.empty(); }
    void follow(const Decoded& found, const Model& model, int rows, int count);
    // Lets `count` samples go by.
    void skip(int count);
};

// `hint` is tried first, if it exists.
Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const Prediction& hint, const Decoded& out);

// Runs EM from `channel` and validates the result, with no search. With drift, out.phase holds
// the phases. `priors` is null or as in Reception.
Status refit(const Block& block, const Model& model, const DecodeOptions& options,
             const double* channel, const float* priors, const Decoded& out);

// Validates the symbols that were rounded through the inverse of a static `channel`, and puts both
// out as they are.
Status validate(const Block& block, const Model& model, const DecodeOptions& options,
                const double* channel, const std::uint8_t* indices, const Decoded& out);

}  // namespace blindmimo
