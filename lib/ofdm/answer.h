// A finished fit with its decisions, and the choice among the labellings that look the same.
#pragma once

#include "ofdm/fit.h"

namespace blindmimo::ofdm {

// A frame before its FFT.
struct Periods {
    const Sample* samples;  // (n_rx, symbols, prefix + fft_len), each up to its window's end
    int prefix, fft_len;
    Indices bins;  // of the frame's subcarriers
    double scale;  // of the samples over the frame's
};

struct Followed {
    Indices order;
    double change;  // as of `Fit::change_from`, at the best delay
};

class Answer {
public:
    // `indices` has the decisions, as (subcarriers, n_tx, symbols).
    Answer(const Fit& fit, Table<std::uint8_t> indices);

    // Each transmitter's mean delay after a window's start, in samples. The subcarriers show that
    // only up to a symmetry, and with any cyclic shift added. The instant at which the `later`
    // symbols take over from those before them has neither doubt.
    std::vector<double> edge_delays(const Periods& periods, const Indices& later) const;
    // Of the delays that differ by a symmetry from bin to bin, takes those nearest to `delays`.
    void take_delays(const std::vector<double>& delays);
    // Takes the labelling that continues the `last` channel.
    Followed follow(const Table<Sample>& last);

    // In radians, from the first symbol on.
    double phase(int k, int tx, int symbol) const {
        return frame->frequency[k] * clock_[tx] * symbol + common_(tx, symbol);
    }
    // (subcarriers, n_tx) CFOs, in radians a symbol.
    Table<double> rates() const;
    // At the symbol after the last, and at unit power.
    Table<Sample> next_channel() const;

    const std::shared_ptr<const Frame> frame;
    Table<Sample> channel;  // (subcarriers, n_rx, n_tx), with the first symbol's phases
    Table<std::uint8_t> indices;

private:
    // The channel by `first + slope * frequency` steps of the symmetry, and the symbols back.
    void rotate(int tx, int first, int slope);
    void reorder(const Indices& order);
    Table<Sample> changes(const Periods& periods, const Indices& later) const;

    Indices symbols_;
    Table<double> common_;
    std::vector<double> clock_, delays_;
};

}  // namespace blindmimo::ofdm
