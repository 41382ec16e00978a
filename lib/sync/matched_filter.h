// A filter that is read at any instants, between samples too.
#pragma once

#include <complex>

#include "model/rows.h"

namespace blindmimo {

// Row p is the pulse for an instant p / (phases - 1) of a sample after the tap taps / 2 - 1.
struct FilterBank {
    const float* rows;
    int phases;
    int taps;  // a multiple of 16
};

// Sums over the filter's output in one cell of symbols, four looks at each.
struct Ripple {
    std::complex<double> power;  // real
    std::complex<double> beat;   // of the power, at the symbol rate
    std::complex<double> turn;   // each look times the conjugate of that half a symbol before
};

// One antenna's samples, less `dc`, with the filter's passband moved to `centre` cycles a sample.
// Each instant needs taps / 2 samples on each side.
class MatchedFilter {
public:
    MatchedFilter(const std::complex<float>* samples, int count, std::complex<float> dc,
                  double centre);

    // The signal keeps its frequency.
    void read(const FilterBank& bank, const double* instants, int count,
              std::complex<float>* out) const;
    // Over `cells` of `symbols` each, a multiple of 4, with `centre` taken out.
    void measure(const FilterBank& bank, double first, double sps, int cells, int symbols,
                 Ripple* out) const;

private:
    template <class Instant>
    Samples filtered(const FilterBank& bank, int count, Instant instant) const;

    double centre_;
    Samples mixed_;
};

}  // namespace blindmimo
