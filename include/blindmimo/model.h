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
    // PAM that drifts is paired too, because it turns into Q. It starts with none.
    bool in_phase_only = false;

    int peak() const { return levels - 1; }
    // The mean over the rows.
    double power() const { return (levels * levels - 1) / (in_phase_only ? 6.0 : 3.0); }
    // Real rows that one transmitter occupies, and how many of them carry levels.
    int width() const { return paired ? 2 : 1; }
    int axes() const { return in_phase_only ? 1 : width(); }
    int transmitters() const { return sources / width(); }
    // The same transmitters when their phases drift.
    Model drifting() const { return paired ? *this : Model{2 * sources, levels, true, true}; }
};

// One coherence block, row-major.
struct Block {
    const double* samples;
    int rows;
    int count;
};

}  // namespace blindmimo
