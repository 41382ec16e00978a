// Short-time spectra with a sine window, in frames that overlap by half.
#pragma once

#include "separate/spectra.h"

namespace blindmimo::separation {

constexpr int kBins = 512, kFrameStep = kBins / 2;

// Frame i centres on sample i * kFrameStep, and two frames cover each sample.
constexpr int frames_of(int count) {
    return (count + kFrameStep - 1) / kFrameStep + 1;
}

// Writes frames_of(count) spectra. White noise keeps its power in each bin.
void analyse(const std::complex<float>* samples, int count, std::complex<float>* spectra);

// Undoes `analyse` for one row, with a gain for each bin, and keeps every `step`th sample, where
// `step` is 1, 2, 4 or 8. It writes (frames - 1) * kFrameStep / step of them.
void synthesise(const Spectra& spectra, int row, const float* gains, int step,
                std::complex<float>* samples);

// The same for each beam's output, at every sample. `weights` are as for `apply_beam`.
void synthesise_beams(const Spectra& weights, const Spectra& antennas,
                      std::complex<float>* samples);

}  // namespace blindmimo::separation
