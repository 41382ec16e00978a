// Locks on a new burst of senders whose channel is known from an earlier one.
#pragma once

#include <optional>

#include "blindmimo/constellation.h"
#include "equalize/decisions.h"
#include "equalize/noise.h"

namespace blindmimo::equalize {

struct Sender {
    const Points& points;
    const Constellation& constellation;  // the same, for the carrier detector
    double cfo;                          // cycles a symbol
};

struct Relocked {
    Taps taps;
    std::vector<std::vector<double>> cycles;  // each stream's carrier, at each symbol
};

// Only the carriers' phases are sought, and then the taps are fitted again. Empty unless they stay
// like the old ones, and leave no more than the old noise. The burst fills all of `samples`.
std::optional<Relocked> relock(const Signal& samples, const Taps& taps, const NoiseModel& noise,
                               const std::vector<Sender>& senders, bool drift);

}  // namespace blindmimo::equalize
