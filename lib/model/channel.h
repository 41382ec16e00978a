// A channel estimate, and the interface of the models that say how it changes within a block.
#pragma once

#include <memory>

#include "model/projection.h"

namespace blindmimo {

struct Fit;

// H(t) = (matrix + deviation(t)) diag(phasors(t)). EM updates the matrix, and a model the rest.
// This base class is the static channel. Objects never change, so fits share them.
class ChannelModel {
public:
    ChannelModel() = default;
    // Phases that are given, and not estimated.
    explicit ChannelModel(Samples given) : phasors(std::move(given)) {}
    virtual ~ChannelModel() = default;

    struct Update {
        std::shared_ptr<const ChannelModel> model;  // null if there is nothing to update
        double gain = 0;                            // in nats
    };
    // The M-step, from the moments of `fit`. There is none unless it gains more than `least_gain`.
    virtual Update update(const Fit&, double /* least_gain */) const { return {}; }
    // The nats that the model's parameters could gain from noise alone.
    virtual double complexity_penalty() const { return 0; }
    // Whether some transmitter's carrier is not followed through the whole block.
    virtual bool has_lost_lock(const Fit&, bool /* eye_open */) const { return false; }
    // Writes the channel and its variation, from which Prediction takes the next block's.
    virtual void describe(const Mat& matrix, const Projection& block, const Decoded& out) const {
        block.export_channel(matrix, out.channel);
    }

    bool varies() const { return phasors.rows() || deviation.rows(); }

    Samples phasors;    // the cosine and sine of each transmitter's phase, or no rows
    Samples deviation;  // a row for each entry of the matrix, row-major, or no rows
};

struct Channel {
    Mat matrix;
    std::shared_ptr<const ChannelModel> variation{};  // null for a static channel
    // For coloured noise, a matrix of determinant 1 that whitens it; otherwise empty.
    Mat whitener{};

    const ChannelModel& model() const {
        static const ChannelModel is_static;
        return variation ? *variation : is_static;
    }
    bool coloured() const { return whitener.size() > 0; }
    Mat white_matrix() const { return coloured() ? product(whitener, matrix) : matrix; }
    Mat whitened(const Mat& covariance) const {
        return coloured() ? congruence(whitener, covariance) : covariance;
    }
    // Takes a residual to each source's share of it, in the units of the symbols.
    Mat matched_filter() const {
        const Mat white = white_matrix();
        const Mat rows =
            (white.array().rowwise() / (white.colwise().squaredNorm().array() + 1e-30)).transpose();
        return coloured() ? product(rows, whitener) : rows;
    }
};

}  // namespace blindmimo
