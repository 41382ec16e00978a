// Transmitters on one oscillator, whose channel is static once their CFO is out.
#pragma once

#include <vector>

#include "model/projection.h"

namespace blindmimo {

// Takes one CFO out of every stream, about the middle of the block.
void remove_cfo(Samples& streams, double cfo);

// The CFO of the strongest line in the products of mixtures of PAM, in radians a sample.
double strongest_pam_cfo(const Samples& white);

// A block with drift, less one CFO. Its PAM is no longer paired.
class StaticView {
public:
    StaticView(const Projection& block, double cfo);

    Block block() const { return {values_.data(), rows_, count_}; }
    // A channel of this block, as one of the block with drift.
    Mat paired(const BigMat& channel) const;

    const Model model;

private:
    int rows_, count_;
    std::vector<double> values_;
};

}  // namespace blindmimo
