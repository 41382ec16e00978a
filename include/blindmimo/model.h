// The signal model that every kernel shares: Y = H X + noise, in real numbers.
#pragma once

#include <algorithm>
#include <array>

#include "blindmimo/constellation.h"

namespace blindmimo {

constexpr int kMaxSources = 16;
// Of the Legendre polynomials in time that describe fading within a block.
constexpr int kFadingOrder = 8;

// A source is one real row of X.
struct Model {
    int transmitters;
    // Rows 2i and 2i + 1 of X and of Y are the I and Q of one complex row. PAM is paired too if
    // it has a CFO or a complex neighbour; its Q is then zero.
    bool paired;
    // Transmitters with the same pointer cannot be told apart.
    std::array<const Constellation*, kMaxSources> constellations;

    int width() const { return paired ? 2 : 1; }
    int sources() const { return transmitters * width(); }
    const Constellation& operator[](int transmitter) const { return *constellations[transmitter]; }
    const Constellation& of_source(int source) const { return (*this)[source >> paired]; }
    bool is_sent(int source) const { return !(source & paired) || of_source(source).is_complex; }
    // The mean over the transmitter's rows.
    double power(int source) const { return of_source(source).power / width(); }
    bool interchangeable(int a, int b) const { return constellations[a] == constellations[b]; }

    template <class Measure>
    auto largest(Measure measure) const {
        auto top = measure((*this)[0]);
        for (int i = 1; i < transmitters; ++i) top = std::max(top, measure((*this)[i]));
        return top;
    }
    int bits() const {
        return largest([](const Constellation& c) { return c.bits(); });
    }
    double fineness() const {
        return largest([](const Constellation& c) { return c.fineness(); });
    }
    bool all_grids() const {
        return !largest([](const Constellation& c) { return c.levels == 0; });
    }
    bool all_real() const {
        return !largest([](const Constellation& c) { return c.is_complex; });
    }
    bool is_mixed() const {
        return largest([this](const Constellation& c) { return &c != constellations[0]; });
    }
    // The levels of the grid that all transmitters share, or 0. Then X fills a cube.
    int levels() const { return is_mixed() ? 0 : (*this)[0].levels; }
};

// One coherence block, row-major.
struct Block {
    const double* samples;
    int rows;
    int count;
};

}  // namespace blindmimo
