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

using StreamFlags = std::array<bool, kMaxStreams>;

// A row for each stream. Values still hold the carrier's phase.
struct Hop {
    std::vector<double> instants;
    Slips first;      // the first column that no earlier hop held
    Signal separate;  // with the other streams cancelled
    Signal joint;     // with the other streams' symbols of the same instant nulled
    PerStream separate_var;
    Taps joint_covariance;
    Reals cycles, present;
    StreamFlags lost;  // on the air, but with no lock that can be trusted
};

// A hop takes the channel as still, so hops are as short as its motion needs.
class Tracker {
public:
    // The sampler's time is that of the first symbol to put out.
    Tracker(Sampler sampler, ChannelTracker channel, std::vector<StreamState> streams, bool drift);

    const Sampler& sampler() const { return sampler_; }
    const ChannelTracker& channel() const { return channel_; }
    int streams() const { return symbols_.rows(); }
    int antennas() const { return samples_.rows() / sampler_.phases(); }
    // Of the next hop: the instant of the first symbol that it puts out, and where its reading
    // ends.
    double next_instant() const;
    double next_end() const;

    // The first instant that it may yet read.
    double oldest() const { return sampler_.time - (count_ - unread_ + kCell) * sampler_.period; }

    Hop hop(const Input& input, int passes);
    // For a new tracker whose taps change by `velocity` in a symbol: tracks back by so many
    // symbols, so that they are known at the burst's start. Beyond where the signal is lost, they
    // stay.
    void rewind(const Input& input, Taps velocity, int symbols, int passes);

private:
    struct Decided {
        PerStream z_var, excess;  // the second is the measured variance over the predicted
        PerStream var, evidence;
    };

    int fitting_step() const;
    void lay_out(int step);
    void jump(int symbols);
    void read(const Input& input);
    void solve_linear();
    bool find_usable();
    void decide(int stream);
    void iterate(int passes);
    float usable_share(int stream) const;
    bool equalise(const Input& input, int passes);
    void judge_locks();
    void adapt(int passes);
    Hop output() const;
    void follow_carriers(int symbols);
    void follow_clocks();

    Sampler sampler_;
    ChannelTracker channel_;
    std::vector<StreamState> streams_;
    bool drift_;
    int after_, longest_step_, overlap_;  // symbols; a hop's window has `overlap_` before its step
    int count_ = 0, step_ = 0;            // symbols in the window, and that the hop puts out
    int unread_ = 0;                      // columns at the window's end
    int held_ = 0;                        // symbols to go before the taps' own instant
    Signal samples_, symbols_;
    std::vector<double> instants_;
    Canceller canceller_{0, 0};
    std::vector<Carrier> carriers_;
    std::vector<Risks> risks_;
    Reals present_, clear_, usable_, weights_;
    Decided decided_{};
    StreamFlags locked_{}, lost_{};
    bool has_lock_ = false;  // on most of the streams that are on the air
    Slips slips_{};
    unsigned hops_ = 0;
    int since_clocks_ = 0;  // symbols
};

}  // namespace blindmimo::equalize
