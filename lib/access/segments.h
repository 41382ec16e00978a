// Cuts samples where a sender comes or goes, by the separator's partition, and tests each segment.
#pragma once

#include <vector>

#include "access/window.h"

namespace blindmimo::random_access {

struct Segment {
    int end;        // in cells
    bool occupied;  // whether it differs from white Gaussian noise
    double level;   // the mean power
};

// In whole cells of `cell` symbols.
std::vector<Segment> find_segments(const Window& window, int cell);

// Whether the symbols from `first` to `end` hold nothing that stands `least_snr` over the noise.
// It takes a fraction of the time of `find_segments`, and says no where it is in doubt.
bool is_quiet(const Window& window, int first, int end, double least_snr);

}  // namespace blindmimo::random_access
