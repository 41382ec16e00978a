// Fits a channel's taps, and follows them from hop to hop.
#pragma once

#include "equalize/canceller.h"
#include "equalize/noise.h"

namespace blindmimo::equalize {

using Slips = std::array<int, kMaxStreams>;

// samples - taps * symbols, where the samples begin at the symbols' column `first`.
Signal residual(const Signal& samples, const Taps& taps, const Signal& symbols, int first);

// The least-squares taps for that residual, from soft symbols of variance `var`.
Taps fit_channel(const Signal& samples, const Signal& symbols, int first, int length,
                 const std::vector<float>& var);

// An alpha-beta filter on the gradient of each hop's squared error.
// Its gain rises while the gradients of successive hops agree, as they do when it lags.
class ChannelTracker {
public:
    ChannelTracker(Taps taps, NoiseModel noise);

    // Predicted for the coming hop.
    const Taps& taps() const { return taps_; }
    const NoiseModel& noise() const { return noise_; }
    // Whether they have changed enough to matter since this last said so.
    bool take_change();

    // Whether this hop should update. A still channel that `fits` can wait.
    bool is_due(bool fits);
    bool is_fast() const;
    // Arguments are as for `fit_channel`. `usable` is 1 or 0 for each of the samples.
    void update(const Signal& samples, const Signal& symbols, int first, const PerStream& var,
                const float* usable);
    // For a hop that showed nothing of the channel.
    void coast();
    void predict();

    // Hands the caller's clock that share of the streams' common drift, in symbols a hop.
    float clock_drift(float share);
    // Moves the taps back by whole symbols, where a clock has drifted. Returns by how many.
    Slips recentre();

private:
    void move(const Taps& gradient, float curvature);

    Taps taps_, velocity_, last_gradient_;  // the last is whitened
    NoiseModel noise_;
    float gain_;
    float change_, speed_ = 0;  // norms after whitening: since `take_change`, and of the velocity
    int updates_ = 0, waited_ = 0;
};

}  // namespace blindmimo::equalize
