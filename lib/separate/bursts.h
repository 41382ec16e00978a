// Finds bursts that collide at an array, and gives each its own beams. It knows no waveform:
// a burst is one direction that is on for one span, in white noise of unit power.
#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <vector>

namespace blindmimo::separation {

using Complex = std::complex<double>;
using Sample = std::complex<float>;

constexpr int kMaxAntennas = 8;

// One row for each antenna.
struct Samples {
    const Sample* data;
    int antennas, count;
    std::ptrdiff_t stride = count;

    const Sample* row(int antenna) const { return data + antenna * stride; }
};

struct Span {
    int start, end;

    int length() const { return end - start; }
};

struct Burst {
    Span span;
    std::array<Complex, kMaxAntennas> channel;  // its squared norm is the power over the noise
};

// In the order of their starts.
std::vector<Burst> find_bursts(const Samples& samples);

// The span with a margin on each side, as far as there are samples.
Span widened(Span span, int margin, int count);

// Writes each burst's waveform over its widened span, and subtracts it from `residual`, which is
// laid out as the samples are. Returns the SINRs, as power ratios.
std::vector<double> beamform(const Samples& samples, const std::vector<Burst>& bursts, int margin,
                             const std::vector<Sample*>& waveforms, Sample* residual);

}  // namespace blindmimo::separation
