// EM for one OFDM frame. On subcarrier k and in symbol t,
//
//     y = H_k diag(exp(j (phase_t + clock k t))) x + noise,
//
// where H_k is the transform of a few taps, `phase` is each transmitter's common phase error and
// `clock` its sampling clock offset. The noise has one covariance across the antennas, plus each
// transmitter's own distortion, which arrives through H_k. Delays are shares of the FFT period.
#pragma once

#include <cmath>
#include <memory>

#include "blindmimo/model.h"
#include "ofdm/table.h"

namespace blindmimo::ofdm {

constexpr int kMostStreams = kMaxSources / 2;

// The live subcarriers of a frame, by frequency and at unit power.
class Frame {
public:
    // `samples` has (subcarriers, n_rx, symbols).
    Frame(const Model& sent, std::vector<Sample> units, const Table<Sample>& samples,
          Indices frequency);
    Frame(const Frame&) = delete;

    int tones() const { return int(frequency.size()); }
    int n_rx() const { return planes.shape[0] / 2; }
    int n_tx() const { return model.transmitters; }
    int length() const { return planes.shape[1]; }
    bool is_overloaded() const { return n_tx() > n_rx(); }
    // From the middle of the frame, in symbols.
    double time(int symbol) const { return symbol - (length() - 1) / 2.0; }

    Model model;                      // in which a PAM is a list of complex points
    const std::vector<Sample> units;  // take each transmitter's points to unit power
    const Indices frequency;          // in steps of the closest spacing
    // (2 n_rx, symbols, subcarriers): I and Q apart, so that neighbours load as one vector.
    Table<float> planes;

private:
    std::vector<Constellation> constellations_;
};

struct Fit {
    // With no channel, no phase and hardly any noise.
    Fit(std::shared_ptr<const Frame> frame, Indices symbols);

    // At most `rounds` EM steps, on those subcarriers alone. Unless the score is to converge, it
    // stops once the fit is sure.
    void run(const Indices& tones, int rounds, bool converges);
    // Sets the channel of the `wanted` subcarriers, and its uncertainty, from the `known` ones.
    void predict(const Indices& known, const Indices& wanted);
    // A copy that has the channel `trusted` on `tones` and predicts the others, with a new profile.
    Fit restarted(const Indices& tones, const Table<Sample>& trusted) const;
    // Each transmitter's mean delay.
    std::vector<double> delays() const;
    // Forgets what was learnt of the taps, but for those delays and their power on `tones`.
    void reset_profile(const Indices& tones, const std::vector<double>& delays, double spread);
    // The channel's power that does not lie along `last`, over that which does. Each of the
    // transmitters may have a new gain.
    double change_from(const Table<Sample>& last) const;
    // The subcarriers that fit much worse than the good ones.
    Indices missed() const;

    std::shared_ptr<const Frame> frame;
    Indices symbols;                 // that are fitted, which leaves out preambles and silence
    Table<Sample> channel;           // (subcarriers, n_rx, n_tx), from the taps
    Table<Sample> estimates;         // the same, from each subcarrier alone
    Table<double> variance;          // (subcarriers, n_tx), of those
    Table<double> profile;           // (n_tx, kDelays): the taps' power at each delay
    Table<double> phase;             // (n_tx, symbols)
    std::vector<double> clock;       // radians a bin and symbol
    Table<Sample> noise;             // (1, n_rx, n_rx)
    std::vector<float> distortion;   // of each transmitter's power
    std::vector<float> uncertainty;  // the power of a channel's own error, which adds to noise
    std::vector<float> level;        // scales a subcarrier's noise: interference, or no lock
    double score = -INFINITY;        // the evidence in nats, less what noise could have given
    bool is_clear = false;           // the decisions are sure enough to hold the fit in place
    bool is_sure = false;            // and so sure that no better channel would change them
};

// Of a profile before anything is learnt: an eighth of the usual prefix.
constexpr double kDelaySpread = 0.03;
// The noise power that is always assumed. Single precision resolves no less.
constexpr float kNoiseFloor = 1e-6f;

}  // namespace blindmimo::ofdm
