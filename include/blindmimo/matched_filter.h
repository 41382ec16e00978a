// A filter that is read at any instants, between samples too.
#pragma once

#include <complex>

namespace blindmimo {

// Row p is the pulse for an instant p / (phases - 1) of a sample after the tap taps / 2 - 1.
struct FilterBank {
    const float* rows;
    int phases;
    int taps;  // a multiple of 16
};

// Takes `dc` from one antenna's samples and filters them, with the passband moved to `centre`
// cycles a sample. The signal keeps its frequency. Each instant needs taps / 2 samples each side.
void matched_filter(const std::complex<float>* samples, int count, std::complex<float> dc,
                    const FilterBank& bank, double centre, const double* instants, int outputs,
                    std::complex<float>* out);

}  // namespace blindmimo
