// Subtracts a decoded burst from the window, so that the senders under it can be heard.
#pragma once

#include "access/stream.h"

namespace blindmimo::random_access {

struct Cancelled {
    int first, end;    // the symbols of the window that have changed
    double power;      // of the burst
    Vector signature;  // of its main path
    double cfo;        // cycles a symbol
};

// `samples` are those of the block's window. `pulse` is a symbol after its matched filter.
Cancelled cancel(Stream block, const ArrayXcf& symbols, const FilterBank& pulse,
                 Eigen::Map<Signals, 0, Eigen::OuterStride<>> samples);

}  // namespace blindmimo::random_access
