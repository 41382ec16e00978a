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
// Paths fade in proportion to their strength, so only the strong taps take a high gain.
class ChannelTracker {
public:
    ChannelTracker(Taps taps, NoiseModel noise);
    // For a channel that is known to move: the taps' change in a symbol.
    void set_velocity(Taps velocity);

    // Predicted for the coming hop.
    const Taps& taps() const { return taps_; }
    const NoiseModel& noise() const { return noise_; }
    // Whether they have changed enough to matter since this last said so.
    bool take_change();

    // Whether this hop should update. A still channel that `fits` can wait.
    bool is_due(bool fits);
    bool is_fast() const;
    // By what share each stream's taps change in a symbol: the rms Doppler, in radians.
    const PerStream& dopplers() const { return dopplers_; }
    // Arguments are as for `fit_channel`. `usable` is 1 or 0 for each of the samples.
    void update(const Signal& samples, const Signal& symbols, int first, const PerStream& var,
                const float* usable);
    // For a hop that showed nothing of the channel.
    void coast();
    // Moves on by so many symbols, or back.
    void predict(int symbols);
    // For a change of direction, after which the way since the last update says nothing.
    void turn_round() { travelled_ = 0; }

    // Hands the caller's clock that share of the streams' common drift, in symbols a symbol.
    float clock_drift(float share);
    // Moves the taps back by whole symbols, where a clock has drifted. Returns by how many.
    Slips recentre();

private:
    std::vector<float> shares(float most) const;
    float adapt_gain(const Taps& gradient);
    void move(const Taps& gradient, const Signal& symbols, int shift, int count);
    void measure_velocity();

    Taps taps_, velocity_, last_gradient_;  // the last is whitened
    NoiseModel noise_;
    float gain_;
    float change_, speed_ = 0;  // norms after whitening: since `take_change`, and of the velocity
    PerStream dopplers_{};
    int updates_ = 0, waited_ = 0;
    int travelled_ = 0;  // symbols since the last update
};

}  // namespace blindmimo::equalize
