// A filter that is read at any instants, between samples too.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

#include "model/rows.h"
#include "sync/ripples.h"

namespace blindmimo {

// The antennas' samples, in the pieces in which they came. What no piece holds reads as zero.
struct Pieces {
    struct Piece {
        const std::complex<float>* samples;
        std::ptrdiff_t stride;  // from one antenna to the next
        std::int64_t start, count;
    };

    int antennas;
    std::vector<Piece> in_order;

    void copy(int antenna, std::int64_t start, int count, std::complex<float>* out) const;
};

// Row p is the pulse for an instant p / (phases - 1) of a sample after the tap taps / 2 - 1.
struct FilterBank {
    const float* rows;
    int phases;
    int taps;  // a multiple of 16
};

// Shifts `frequency`, in cycles a sample, to zero. Its phase is `cycles` at the instant `origin`.
struct Mixer {
    double frequency = 0, origin = 0, cycles = 0;
};

// Cells of symbols, from the instant `origin`.
struct Grid {
    double origin, sps;
    int symbols;  // in a cell; a multiple of 16
    int looks;    // at each symbol
};

// Holds `count` samples from the place `start`, with the filter's passband moved to `centre` cycles
// a sample. If `start` is a multiple of 16, it does not change the rounding.
class MatchedFilter {
public:
    MatchedFilter(const Pieces& samples, std::int64_t start, int count, double centre);

    int antennas() const { return mixed_.rows(); }
    // Each instant needs taps / 2 samples on each side.
    bool covers(const FilterBank& bank, double instant) const {
        const double place = instant - start_;
        return place >= bank.taps / 2 && place < count_ - bank.taps / 2;
    }
    // (antennas, count). The signal keeps its frequency, but for the `mixer`.
    void read(const FilterBank& bank, const double* instants, int count, std::complex<float>* out,
              const Mixer& mixer = {}) const;
    void measure(const FilterBank& bank, const Grid& grid, std::int64_t first, int cells,
                 Ripple* out) const;

private:
    double centre_, start_;
    int count_;
    Samples mixed_;  // I and Q in turn
};

}  // namespace blindmimo
