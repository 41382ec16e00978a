// The search for the most likely channel: cheap starts first, more only while in doubt.
#pragma once

#include "blindmimo/decode.h"
#include "judge.h"
#include "refine.h"

namespace blindmimo {

// What an effort level allows one block.
struct Budget {
    int samples;     // a longer block is searched on a selection of this many
    int node_limit;  // tree nodes for each source and vector of samples
    int patience;    // starts in a row that may bring nothing
    int beam;
    double work;  // for each sample and channel entry, in the units of Refiner::work
};

Budget budget_for(Effort effort);

struct Outcome {
    Fit fit;
    Verdict verdict;
};

// Refines `start` under white noise, and under coloured noise if the residual asks for it.
Outcome refine_and_judge(const Scene& scene, const Mat& start, double noise_var, int node_limit,
                         double allowance);

// `hint` is a channel in the scene's coordinates, or null.
Outcome search(const Scene& scene, const Budget& budget, std::uint64_t seed, const Mat* hint);

}  // namespace blindmimo
