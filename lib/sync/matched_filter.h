// A filter that is read at any instants, between samples too.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

#include "model/rows.h"

namespace blindmimo {

// Row p is the pulse for an instant p / (phases - 1) of a sample after the tap taps / 2 - 1.
struct FilterBank {
    const float* rows;
    int phases;
    int taps;  // a multiple of 16
};

// Cells of symbols, from the instant `origin`.
struct Grid {
    double origin, sps;
    int symbols;  // in a cell; a multiple of 16
    int looks;    // at each symbol
};

// Sums over the looks at the filter's output in one cell, and over the antennas.
struct Ripple {
    std::complex<double> power;  // real
    std::complex<double> beat;   // of the power, at the symbol rate
    std::complex<double> turn;   // each look times the conjugate of the one before
};

// The antennas' samples, with the filter's passband moved to `centre` cycles a sample. The first
// is sample `start` of its stream; if that is a multiple of 16, it does not change the rounding.
class MatchedFilter {
public:
    MatchedFilter(const std::vector<const std::complex<float>*>& rows, int count, double centre,
                  std::int64_t start);

    int antennas() const { return mixed_.rows() / 2; }
    // Each instant needs taps / 2 samples on each side.
    bool covers(const FilterBank& bank, double instant) const {
        const double place = instant - start_;
        return place >= bank.taps / 2 && place < mixed_.count() - bank.taps / 2;
    }
    // (antennas, count). The signal keeps its frequency.
    void read(const FilterBank& bank, const double* instants, int count,
              std::complex<float>* out) const;
    void measure(const FilterBank& bank, const Grid& grid, std::int64_t first, int cells,
                 Ripple* out) const;

private:
    // At one vector of instants, into `out` from column `at`.
    void filter(const FilterBank& bank, const double* instants, Samples& out, int at) const;

    double centre_, start_;
    Samples mixed_;  // each antenna's I and Q
};

}  // namespace blindmimo
