// Cuts samples where a sender comes or goes, by the separator's partition, and tests each segment.
#pragma once

#include <vector>

#include "model/covariance.h"

namespace blindmimo::random_access {

using namespace complex_algebra;

struct Segment {
    int end;        // in cells
    bool occupied;  // whether it differs from white Gaussian noise
    double level;   // the mean power
};

// `samples` holds whole cells, of `cell` symbols and `phases` samples a symbol.
std::vector<Segment> find_segments(const Rows& samples, int phases, int cell);

}  // namespace blindmimo::random_access
