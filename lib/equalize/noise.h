// Noise and interference as a vector autoregression, which a short FIR filter whitens.
// The filter nulls a jammer in space and notches a tone in frequency.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

class NoiseModel {
public:
    static constexpr int kLongest = 9;  // taps

    // Each antenna has `phases` of the rows.
    NoiseModel(int rows, int phases);

    // Gathers a residual's space-time covariance. `memory` is the share of the old that is kept.
    void add(const Signal& residual, float memory);
    // Fits the filters to what was gathered.
    void fit();

    int phases() const { return phases_; }
    const Taps& whitening() const { return whitening_; }
    // Whether most of the noise can be predicted from its past.
    bool has_tones() const { return has_tones_; }
    // Summed over all rows.
    float power() const;
    // With what stands far above the thermal noise notched out, and no delay.
    Signal less_tones(const Signal& residual) const;

private:
    Taps whitening_filter(float loading) const;

    int rows_, phases_, length_;
    Taps sum_;  // as from `delayed_gram`
    float count_ = 0;
    Taps whitening_, notch_;
    bool has_tones_ = false;
};

}  // namespace blindmimo::equalize
