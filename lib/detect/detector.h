// From samples, a channel and priors to moments, decisions or LLRs.
#pragma once

#include "detect/triangle.h"
#include "model/channel.h"

namespace blindmimo {

// Means over the samples and over each sample's posterior, with e = y - H x. Here x stands for
// the symbols as the channel's phasors have rotated them.
struct Moments {
    Mat xx, ex, ee;
    Vec variance;  // of each source's posterior
    Vec errors;    // the probability that each source's decision is wrong
    double distance = 0, distance_power = 0;  // |e|^2 and |e|^4, after whitening
    double log_likelihood = 0;                // of all the samples
    double nodes = 0;                         // the work that it took, in tree nodes times lanes
    // The likeliest points, as from Detector::decide. Empty if the search was cut short, and for
    // hard decisions.
    std::vector<std::uint8_t> indices{};
    // Enough for the M-step, but not for validation: the distances are missing.
    bool is_rough = false;
    // Only for a channel that varies: the posterior means of x and e.
    std::shared_ptr<const Samples> symbols{}, residuals{};
};

struct SearchCost {
    double nodes = 0;   // times lanes
    bool exact = true;  // no search reached the node limit
};

// A sphere decoder, which is an exhaustive search wherever that is faster or nothing can be pruned.
// `noise_var` is that of each row after whitening.
class Detector {
public:
    // `node_limit` bounds the search for each vector. `priors` is null or as in Reception.
    Detector(const Samples& samples, const Model& model, int node_limit,
             const float* priors = nullptr)
        : samples_(samples), model_(model), node_limit_(node_limit), priors_(priors) {}

    // The E-step. A noise_var of 0 gives xx, ex and ee of hard decisions.
    Moments moments(const Channel& channel, double noise_var, bool may_be_rough = false) const;
    // One draw from each vector's posterior, into `indices` (transmitters x count).
    void draw(const Channel& channel, double noise_var, std::uint8_t* indices) const;
    // The likeliest points.
    SearchCost decide(const Channel& channel, double noise_var, std::uint8_t* indices) const;
    // As detect_llrs.
    bool llrs(const Channel& channel, double noise_var, float* out) const;

private:
    friend class LaneChannel;
    Samples hard_decisions(const Channel& channel, Moments& m) const;
    std::pair<Samples, Mat> soft_decisions(const Channel& channel, double noise_var,
                                           Moments& m) const;

    const Samples& samples_;
    const Model& model_;
    int node_limit_;
    const float* priors_;
};

// Hard decisions on a static channel, in double precision. `targets` is tree.basis * y.
SearchCost decide_exactly(const Rows<double>& targets, const Tree& tree, const Model& model,
                          int node_limit, std::uint8_t* indices);

}  // namespace blindmimo
