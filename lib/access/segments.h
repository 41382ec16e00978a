// Cuts samples where their spatial covariance changes, which is where a sender comes or goes.
#pragma once

#include <vector>

#include "access/covariance.h"

namespace blindmimo::random_access {

constexpr int kSide = 3;  // cells on each side of a possible change that are compared

struct Segment {
    int end;        // in cells
    bool occupied;  // whether it differs from white Gaussian noise
    double level;   // the mean power
};

// `samples` holds whole cells, of `cell` symbols and `phases` samples a symbol.
std::vector<Segment> find_segments(const Rows& samples, int phases, int cell);

}  // namespace blindmimo::random_access
