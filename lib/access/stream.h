// One sender's symbols, among interferers that come and go.
//
// The model is y = h s exp(j phase) + n, where n is Gaussian with a covariance of its own in each
// segment. EM fits h, the covariances, the carrier and the timing to soft decisions. The combiner
// is MVDR, so that each output is the symbol plus noise of a known variance.
#pragma once

#include <memory>

#include "access/window.h"

namespace blindmimo::random_access {

// A column for each symbol, with its high bit first. Priors that are empty say nothing.
using Llrs = Eigen::ArrayXXf;

struct Posterior {
    ArrayXcf mean;
    ArrayXf energy;
    ArrayXd evidence;  // the log-likelihood against that of silence
};

// The nearest two points are 2 apart.
struct Stream {
    std::shared_ptr<const Window> window;
    std::vector<int> edges;  // of the window's segments, in symbols
    ArrayXcf points;         // by label, as they are received
    ArrayXd times, cycles;   // each symbol's instant, and the carrier's phase there
    ArrayXcf z;              // the combiner's output
    ArrayXf noise_var;       // with what is left of the interference

    int size() const { return int(times.size()); }
    int bits() const { return __builtin_ctz(unsigned(points.size())); }
    double cfo() const { return (cycles[size() - 1] - cycles[0]) / (size() - 1); }
    Stream part(int first, int end) const;
    // `edges` as places in `times`, with 0 and the end.
    std::vector<int> own_edges() const;
    void derotate(const ArrayXd& more_cycles);

    Posterior posterior(const Llrs& priors = {}) const;
    // Extrinsic, and max-log.
    Llrs llrs(const Llrs& priors) const;
    // The M-step. Against echoes, the combiner may span some half symbols to each side.
    void fit(const Posterior& soft, int half_span);
    // Moves the carrier and the timing to suit `symbols`. The output is then out of date.
    void synchronise(const ArrayXcf& symbols);
};

}  // namespace blindmimo::random_access
