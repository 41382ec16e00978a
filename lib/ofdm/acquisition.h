// Initial estimates for a frame: lock a band of subcarriers, then extend it outwards.
//
// A rough channel unmixes the streams, but lacks their phases. Each stream's M-th power then shows
// those as one peak over delay and CFO. Channels are given for all subcarriers, whatever the band.
#pragma once

#include "ofdm/fit.h"

namespace blindmimo::ofdm {

// Gives a blank fit its channel on `band` and its phases. The peak is sought in the last `look`
// symbols. Of the delays that look the same, the one nearest to each of `delays` is taken.
void lock(Fit& fit, const Indices& band, const Table<Sample>& rough, std::vector<double> delays,
          int look);

// To a fit with its channel on `band` and its phases, adds the noise that hard decisions leave, and
// a profile around `delays`.
void start(Fit& fit, const Indices& band, const std::vector<double>& delays);

// Takes in the subcarriers beside `band`, a few at a time, from what the taps predict.
void extend(Fit& fit, const Indices& band);

// Rotates each column on `tones`, by as little as may be, onto its stream's points.
void derotate(const Fit& fit, const Indices& tones, Table<Sample>& channel);

}  // namespace blindmimo::ofdm
