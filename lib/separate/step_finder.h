// Finds where an emission begins or ends in a stream, within a few cells of it. The partition
// does that better, but only once it has a whole window, for which a live receiver cannot wait.
#pragma once

#include <cstdint>
#include <vector>

#include "separate/samples.h"

namespace blindmimo::separation {

// Places count vectors from the first.
class StepFinder {
public:
    struct Step {
        std::int64_t place;
        bool rises;
    };

    // Below `faintest` of the loud side is silence.
    explicit StepFinder(double faintest) : faintest_(faintest) {}

    bool takes(const Samples& vectors) const {
        return !vectors.count ||
               vectors.antennas == (antennas_ ? antennas_ : std::max(vectors.antennas, 1));
    }
    // Returns the steps up to the horizon, in order.
    std::vector<Step> feed(const Samples& vectors, bool final);
    // No step up to this place is still to come.
    std::int64_t horizon() const { return horizon_; }

private:
    Samples append(const Samples& vectors);

    double faintest_;
    int antennas_ = 0, count_ = 0, spent_ = 0;
    std::vector<Sample> held_;  // a row for each antenna, whose column `spent_` is at `first_`
    std::int64_t first_ = 0, horizon_ = 0;
    std::vector<Step> beyond_;  // the horizon
};

}  // namespace blindmimo::separation
