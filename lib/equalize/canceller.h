// MMSE equalisation with soft interference cancellation, in the frequency domain.
//
// The first pass is the linear MMSE equaliser. Each later pass cancels the other symbols by what is
// known of them, as Gaussian messages (expectation propagation; Minka, 2001).
#pragma once

#include <array>

#include "equalize/signal.h"

namespace blindmimo::equalize {

constexpr int kShortestFft = 64, kLongestFft = 1 << 13;

using PerStream = std::array<float, kMaxStreams>;

// For one window of samples, y = taps * x + noise. Its first and last few symbols are spoilt.
class Canceller {
public:
    // `count` is a power of two, from kShortestFft to kLongestFft.
    Canceller(int streams, int count);

    void set_channel(const Taps& taps, const Taps& whitening);
    bool has_channel() const { return filter_.rows() > 0; }
    // Forgets all that was learnt.
    void set_samples(const Signal& samples);

    // Gives z: unbiased estimates of x that owe nothing to its own prior, and their variances.
    void solve();
    const Signal& z() const { return z_; }
    const PerStream& z_var() const { return z_var_; }

    // Takes the posterior `mean` and `var`, less what z, taken to have `z_var`, itself said.
    void learn(const PerStream& z_var, const Signal& mean, const PerStream& var);

    // Columns of the last `solve` with no prior on any stream at that instant, and their
    // covariance.
    std::pair<Signal, Taps> joint(int first, int count) const;

private:
    template <class Size>
    void solve_bins(Size streams);

    int streams_, count_;
    Signal filter_, gram_;  // spectra: of the whitened matched filter, and of that after the taps
    Signal spectra_, matched_, prior_, step_, z_;
    PerStream prior_var_{}, z_var_{};
    Taps gain_;  // from x, less its prior, to step_
    bool has_prior_ = false;
};

}  // namespace blindmimo::equalize
