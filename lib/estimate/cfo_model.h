// A channel whose transmitters each have their own CFO and phase noise.
#pragma once

#include "estimate/em.h"
#include "sync/phase_track.h"

namespace blindmimo {

// The matrix that goes with it is the channel at the middle of the block.
class CfoModel : public ChannelModel {
public:
    CfoModel(const Projection& block, std::vector<PhaseTrack> tracks);

    Update update(const Fit& fit, double least_gain) const override;
    double complexity_penalty() const override;
    bool has_lost_lock(const Fit& fit, bool eye_open) const override;
    void describe(const Mat& matrix, const Projection& block, const Decoded& out) const override;

    // Of one transmitter: a cycle slip, a stretch off the constellation, or no carrier line.
    bool is_unlocked(const Fit& fit, int transmitter, bool eye_open) const;

    const std::vector<PhaseTrack> tracks;

private:
    const Projection& block_;
    Rows<double> phase_;  // one row, of transmitters x count
};

// The streams as the samples show them once the others are cancelled, with their carriers.
Samples cancelled_streams(const Fit& fit);

}  // namespace blindmimo
