// A block as the estimator sees it: projected onto the signal subspace, at unit scale.
#pragma once

#include "blindmimo/decode.h"
#include "model/matrix.h"
#include "model/rows.h"

namespace blindmimo {

// Noise this far below the unit signal power is single precision's own rounding.
constexpr double kNoiseFloor = 1e-13;

struct Projection {
    // Keeps the strongest `axes_kept` directions. `known_noise` is negative if it is unknown.
    Projection(const Block& block, const Model& model, int axes_kept, double known_noise);

    const Model& model;
    Status status = Status::ok;  // otherwise the rest is unset
    Samples samples;             // along the principal axes, where the noise is still white
    Vec power;                   // the mean square of each row of `samples`, largest first
    BigMat axes;                 // rows() x the block's rows, orthonormal
    double scale = 0;            // the block's root mean square along the axes
    double spare_power = 0;      // the sum along all other directions, over scale^2
    // Unless paired: the squared pseudo-covariance along the axes, over their squared power, if
    // the rows are taken for I and Q.
    double impropriety = 1;
    // What the caller or spare antennas tell of the noise; negative if nothing.
    double noise_var = -1;
    double noise_var_error = 0;  // relative

    int rows() const { return samples.rows(); }
    int count() const { return samples.count(); }
    // The observations of each real direction: a complex sample shows it twice.
    int observations() const { return count() * model.width(); }
    bool is_overloaded() const { return rows() < model.sources(); }

    // Rows of unit power.
    Samples whitened() const;
    // Between a channel and the matrix that takes the whitened samples to the symbols.
    Mat channel_of(const Mat& unmixer) const;
    Mat unmixer_of(const Mat& channel) const;
    // Between these coordinates and the caller's row-major channels.
    Mat import_channel(const double* channel) const;
    void export_channel(const Mat& channel, double* out) const;
};

// Each sample, and if `paired` also each sample times j. This ties I to Q in real arithmetic.
Samples with_quarter_rotations(const Samples& samples, bool paired);

}  // namespace blindmimo
