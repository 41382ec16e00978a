// One sender's symbols, from its signature and CFO alone, with no decisions.
#pragma once

#include "access/stream.h"
#include "blindmimo/constellation.h"

namespace blindmimo::random_access {

constexpr double kLoading = 0.02;  // keeps an error in the signature from cancelling the sender

// One that is on the air at `time`, which is one of its symbol instants.
struct Sender {
    double time, cfo;  // cycles a symbol
    int half_span;
    Vector signature;  // up to a phase
    double fading;     // more loading, for the square of each symbol's distance from `time`
};

inline ArrayXd counting(double first, int count) {
    ArrayXd values(count);
    for (int i = 0; i < count; ++i) values[i] = first + i;
    return values;
}

Stream empty_stream(const std::shared_ptr<const Window>& window, const std::vector<int>& edges,
                    const Constellation& c);

// Fills the stream at its times. In each segment, a beam passes the signature and little else.
void follow(Stream& stream, const Sender& sender, const Constellation& c);

// Takes out what is left of the carrier, up to the constellation's symmetry.
void follow_carrier(Stream& stream, const Constellation& c);

}  // namespace blindmimo::random_access
