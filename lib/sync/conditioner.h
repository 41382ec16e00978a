// The first stage of every receiver: bad values, DC and impulses.
#pragma once

#include <deque>
#include <vector>

#include "sync/dc_estimator.h"

namespace blindmimo {

// It works cell by cell, so how the stream is sliced changes nothing.
class Conditioner {
public:
    struct Settings {
        int antennas;
        int parts;       // floats in a sample: 1, or 2 for I and Q
        int cell;        // samples
        double symbols;  // independent values in a cell
        int lookahead;   // cells, at least 2
        int hold;        // cells that must have come before the first is put out
    };

    explicit Conditioner(const Settings& settings);

    const Settings& settings() const { return settings_; }
    // Whether a value was NaN, infinite or huge. Such samples are taken as zero.
    bool saw_bad_values() const { return saw_bad_values_; }
    // The samples that `feed` will put out.
    std::ptrdiff_t output_count(std::ptrdiff_t count, bool flush) const;
    // A row for each antenna. `flush` also puts out all that is held; DC is remembered.
    void feed(std::vector<const float*> in, std::ptrdiff_t count, bool flush,
              std::vector<float*> out);

private:
    struct Cell {
        std::vector<float> values;  // a row of `stride_` for each antenna, padded with zeros
        int size = 0;               // samples
        double level = 0;
    };

    void begin_cell();
    void measure(Cell& cell);
    void find_impulse();
    void put_out(std::vector<float*>& out);

    Settings settings_;
    std::ptrdiff_t stride_;
    DcEstimator dc_;
    DcEstimator::Cell moments_;
    std::deque<Cell> cells_;  // two that were put out, those that wait, and the one being filled
    std::vector<Cell> spare_;
    int next_ = 0;      // in `cells_`: the next to put out
    int measured_ = 0;  // in `cells_`
    int until_released_;
    int blank_from_ = 0, blank_to_ = 0;  // samples from the start of the next cell
    bool saw_bad_values_ = false;
};

}  // namespace blindmimo
