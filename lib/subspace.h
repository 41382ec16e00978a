// The part of the antennas' space that the transmitters reach.
#pragma once

#include "blindmimo/decode.h"
#include "scene.h"

namespace blindmimo {

struct Subspace {
    Status status = Status::ok;
    BigMat axes;             // sources x rows, orthonormal, strongest first
    double scale = 0;        // the block's root mean square along the axes
    Vec power;               // along each axis, over scale^2
    double spare_power = 0;  // the sum along all other directions, over scale^2
};

Subspace find_subspace(const Block& block, const Model& model);

}  // namespace blindmimo
