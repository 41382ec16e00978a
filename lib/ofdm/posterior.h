// The E-step, for a group of subcarriers at once.
#pragma once

#include "ofdm/fit.h"
#include "ofdm/tone_matrix.h"

namespace blindmimo::ofdm {

// Of the detector's tree, for each transmitter: within EM, and for the decisions that go out.
constexpr int kFittingNodes = 128, kDecidingNodes = 4096;

// In the signal subspace, where the noise is white and has unit power.
struct Posterior {
    ToneMatrix samples;             // (n_tx, symbols)
    ToneMatrix channel;             // (n_tx, n_tx), lower triangular
    ToneMatrix means;               // (n_tx, symbols), with their phases
    ToneMatrix covariance;          // (n_tx, n_tx), the mean over the symbols
    Table<std::uint8_t> indices;    // (symbols, n_tx, lanes) of the likeliest points
    Floats errors[kMostStreams]{};  // the expected error rate, on the worse axis
    Floats evidence{};              // the nats a vector by which the points beat Gaussian symbols

    ToneMatrix residual() const;
    // MMSE.
    ToneMatrix equalizer() const;
};

// (n_rx, symbols): the frame's samples.
ToneMatrix heard(const Frame& frame, const Group& group, const Indices& symbols);

// The noise and the distortion, as on a usual subcarrier.
ToneMatrix usual_covariance(const Fit& fit, const ToneMatrix& channel);
// With each subcarrier's own level and uncertainty.
ToneMatrix covariance(const Fit& fit, const Group& group, const ToneMatrix& channel);

// (n_tx, n_rx), which leaves the noise white and loses no signal, and the channel behind it.
struct Combined {
    ToneMatrix combiner, channel;
};
Combined combine(const ToneMatrix& channel, const ToneMatrix& covariance);

// (n_tx, symbols): what takes each transmitter's points to the air, but for its channel and gain.
ToneMatrix phasors(const Fit& fit, const Group& group, const Indices& symbols);

Posterior posterior(const Frame& frame, ToneMatrix samples, ToneMatrix channel,
                    const ToneMatrix& phasors, int nodes);
// From those symbols of the frame.
Posterior expect(const Fit& fit, const Group& group, const Indices& symbols,
                 int nodes = kFittingNodes);

}  // namespace blindmimo::ofdm
