// The signal model that every kernel shares: Y = H X + noise, in real numbers.
#pragma once

namespace blindmimo {

constexpr int kMaxSources = 16;
constexpr int kMaxLevels = 32;

// Each of `sources` rows of X takes the odd integers from 1 - levels to levels - 1.
// QAM is `paired`: rows 2i and 2i + 1 of X and of Y are the I and Q of one complex row.
struct Model {
    int sources;
    int levels;
    bool paired;

    int peak() const { return levels - 1; }
    double power() const { return (levels * levels - 1) / 3.0; }
    // Real rows that one transmitter occupies.
    int width() const { return paired ? 2 : 1; }
};

// One coherence block, row-major.
struct Block {
    const double* samples;
    int rows;
    int count;
};

}  // namespace blindmimo
