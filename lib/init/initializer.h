// Where the search gets its initial estimates. Each channel model has its own kind.
#pragma once

#include <optional>
#include <vector>

#include "validate/fit_tests.h"

namespace blindmimo {

// What an effort level allows one block.
struct Budget {
    explicit Budget(const DecodeOptions& options);

    int samples;     // a longer block is searched on a selection of this many
    int node_limit;  // tree nodes for each source and vector of samples
    int patience;    // initial estimates in a row that may bring nothing
    // Of those, how many may end on the best peak again. Wrong peaks of the benchmarks' long blocks
    // draw up to six before the right one is found.
    int returns;
    int beam;
    double work;        // for each sample and channel entry, in the units of Em::work
    double noise_work;  // the same once the block looks like noise
    bool is_hasty;  // it takes the initialiser's word for noise, and the last block's for colour
};

class Initializer {
public:
    virtual ~Initializer() = default;

    // The most promising come first; later ones are random, or changes to `best`. Empty if there
    // are no more.
    virtual std::optional<InitialEstimate> next(int step, const Fit& best) = 0;
    // What is worth trying for one transmitter of a new best fit, however good that seems.
    virtual std::vector<InitialEstimate> repairs(const Outcome&, int /* transmitter */) {
        return {};
    }
    // Whether the samples have shown any structure that noise lacks.
    virtual bool sees_signal() = 0;
    virtual double patience(const Budget& budget) const = 0;

    double work = 0;  // in the units of Em::work
};

}  // namespace blindmimo
