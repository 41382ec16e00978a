// Equalises a burst hop by hop, once it has been acquired.
#pragma once

#include "equalize/carrier.h"
#include "equalize/channel.h"
#include "equalize/sampler.h"

namespace blindmimo::equalize {

// What acquisition found of a stream, and tracking keeps up to date.
struct StreamState {
    Points points;
    double cycles, rate;  // the carrier's phase at the first symbol that is put out, and its CFO
    int smoothing;        // one of kSmoothings
    float evidence;
};

// A row for each stream. Values still hold the carrier's phase.
struct Hop {
    std::vector<double> instants;
    Slips first;      // the first column that no earlier hop held
    Signal separate;  // with the other streams cancelled
    Signal joint;     // with the other streams' symbols of the same instant nulled
    PerStream separate_var;
    Taps joint_covariance;
    Reals cycles, present;
};

class Tracker {
public:
    // The sampler's time is that of the first symbol to put out.
    Tracker(Sampler sampler, ChannelTracker channel, std::vector<StreamState> streams, bool drift);

    const Sampler& sampler() const { return sampler_; }
    int streams() const { return symbols_.rows(); }
    int antennas() const { return samples_.rows() / sampler_.phases(); }
    // Of the next hop: the instant of the first symbol that it puts out, and where its reading
    // ends.
    double next_instant() const;
    double next_end() const;

    Hop hop(const Input& input, int passes);

private:
    struct Decided {
        PerStream z_var, excess;  // the second is the measured variance over the predicted
        PerStream var, evidence;
    };

    void read(const Input& input);
    void solve_linear();
    bool find_usable();
    void decide(int stream);
    void iterate(int passes);
    float usable_share(int stream) const;
    Hop output() const;
    void advance(const std::array<bool, kMaxStreams>& locked);
    void follow_clocks();

    Sampler sampler_;
    ChannelTracker channel_;
    std::vector<StreamState> streams_;
    bool drift_;
    int overlap_, count_, step_;  // symbols: before what a hop puts out, in its window, and put out
    int unread_;                  // columns at the window's end
    Signal samples_, symbols_;
    std::vector<double> instants_;
    Canceller canceller_;
    std::vector<Carrier> carriers_;
    std::vector<Risks> risks_;
    Reals present_, clear_, usable_, weights_;
    Decided decided_{};
    Slips slips_{};
    unsigned hops_ = 0, clocks_followed_ = 0;
};

}  // namespace blindmimo::equalize
