// A linear equaliser with one tap a symbol, for blocks that open with a marker. It costs a fraction
// of the tracker, and vouches for nothing: what it gives must pass a CRC.
#pragma once

#include "equalize/carrier.h"

namespace blindmimo::equalize {

struct MarkedStream {
    Points points;
    std::vector<Sample> by_label, marker;
};

class LinearEqualiser {
public:
    struct Opening {
        int place;
        float miss;  // the mean squared distance from silence and then the marker
    };

    // Fits the taps to one block's `symbols`. Each stream has a CFO, in cycles a symbol. A `window`
    // holds a block's vectors, with `half_span` more on each side.
    LinearEqualiser(std::vector<MarkedStream> streams, const Signal& window, const Signal& symbols,
                    std::vector<double> cfos, int half_span);

    int antennas() const { return taps_.inputs; }
    int streams() const { return taps_.outputs; }
    int half_span() const { return taps_.length / 2; }
    int block_len() const { return z_.count(); }
    int bits() const;  // of a symbol of the largest constellation

    // Where a burst's first block begins, if that is no later than `latest` into the window's.
    Opening find_opening(const Signal& window, int latest) const;
    // `llrs` gets a row for each stream, with room for `bits()` of each symbol.
    void demodulate(const Signal& window, float* llrs);

    // The rest is about the last block that was demodulated.
    bool is_sure() const;
    // Its symbols before they are rounded, and its streams' CFOs.
    Signal symbols() const;
    std::vector<double> cfos() const;
    // Fits the taps and the CFOs to its soft decisions.
    void adapt();

private:
    Signal equalised(const Signal& window, int count) const;
    void fit();
    void decide(int stream);

    std::vector<MarkedStream> streams_;
    std::vector<double> cfos_;
    Taps taps_;
    Signal window_, z_, means_;
    Reals weights_;
    std::vector<Carrier> carriers_;
    std::vector<SoftMeans> decided_;
};

}  // namespace blindmimo::equalize
