// From a source that ICA has found to the blocks that may be its burst, with no help from the code.
#pragma once

#include <optional>

#include "access/following.h"

namespace blindmimo::random_access {

// What `weights` take out of the window, in `count` symbols from `time`, near an instant.
struct Source {
    double time;
    int count;
    int half_span;  // symbols, of the weights
    ArrayXcf weights;
};

struct Format {
    const Constellation& constellation;
    ArrayXcf marker;
    int block_len;
    bool swapped;  // whether I and Q are expected to be
};

// A block in the rotation that was sent.
struct Candidate : Stream {
    bool swapped;  // I and Q
    bool is_sure;  // whether the marker rules out chance
};

struct Acquired {
    std::optional<double> evm;      // none if the source shows no carrier
    std::vector<Candidate> blocks;  // the likeliest first; none until the burst has all come
};

// Locks to the source's carrier, follows it through the segments between `edges`, and finds the
// `most` likeliest starts from its power and its marker. `half_span` is for Stream::fit, if the
// source has echoes.
Acquired acquire(const std::shared_ptr<const Window>& window, const std::vector<int>& edges,
                 const Source& source, const Format& format, int half_span, int most);

}  // namespace blindmimo::random_access
