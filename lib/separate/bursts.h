// Finds bursts that collide at an array, and gives each its own beams. It knows no waveform:
// a burst is one direction that is on for one span, in white noise of unit power.
#pragma once

#include <array>
#include <vector>

#include "separate/samples.h"

namespace blindmimo::separation {

struct Burst {
    Span span;
    std::array<Complex, kMaxAntennas> channel;  // its squared norm is the power over the noise
};

// In the order of their starts.
std::vector<Burst> find_bursts(const Samples& samples);

// Writes each burst's waveform over its widened span. Returns the SINRs, as power ratios.
std::vector<double> beamform(const Samples& samples, const std::vector<Burst>& bursts, int margin,
                             const std::vector<Sample*>& waveforms);

}  // namespace blindmimo::separation
