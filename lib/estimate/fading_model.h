// A channel that changes within the block, as under Doppler spread.
#pragma once

#include "estimate/em.h"

namespace blindmimo {

// A basis expansion model: each entry is a sum of Legendre polynomials in time, behind a fixed CFO
// for each transmitter. The matrix that goes with it is the mean, and terms[k] belongs to P_k+1.
class FadingModel : public ChannelModel {
public:
    FadingModel(const Projection& block, std::vector<double> cfo, std::vector<Mat> terms,
                double penalty = 0);

    // Also chooses the order.
    Update update(const Fit& fit, double least_gain) const override;
    double complexity_penalty() const override { return penalty_; }
    // A cycle slip leaves a stretch that no smooth channel explains.
    bool has_lost_lock(const Fit& fit, bool eye_open) const override;
    void describe(const Mat& matrix, const Projection& block, const Decoded& out) const override;
    const std::vector<double>& cfo() const { return cfo_; }

private:
    const Projection& block_;
    std::vector<double> cfo_;
    std::vector<Mat> terms_;
    double penalty_;
};

// The highest order that a block has the samples for.
int highest_fading_order(const Projection& block);

// P_0 to P_order at the middle of each of `count` equal steps from -1 to 1.
Samples legendre_polynomials(int order, int count);

// The sum of terms[k] P_k+1, as ChannelModel::deviation.
Samples legendre_series(const std::vector<Mat>& terms, int count);

// A score test: whether the residual of a fit holds a linear or quadratic trend of the channel.
bool shows_fading(const Projection& block, const Fit& fit);

// The same for the samples' covariance. It is less keen, but needs no right decisions.
bool shows_fading(const Projection& block);

}  // namespace blindmimo
