// Initial estimates of a channel whose transmitters each have their own CFO.
#pragma once

#include "estimate/cfo_model.h"
#include "init/ica.h"
#include "init/initializer.h"
#include "init/perturber.h"
#include "sync/carrier.h"

namespace blindmimo {

class CfoInitializer : public Initializer {
public:
    CfoInitializer(const Projection& block, const DecodeOptions& options);

    // `matrix` is the channel at the middle of the block.
    InitialEstimate with_cfos(const Mat& matrix, const std::vector<double>& cfo) const;

    std::optional<InitialEstimate> next(int step, const Fit& best) override;
    // With the others cancelled, one transmitter shows its line far more clearly.
    std::vector<InitialEstimate> repairs(const Outcome& best, int transmitter) override;
    bool sees_signal() override;
    double patience(const Budget& budget) const override { return 3 + budget.patience / 3.0; }

private:
    // How the phase may wander from a straight line.
    enum class PhaseNoise { none, slow, fast };

    const Components& components();
    PhaseTrack track_of(const Samples& streams, const Carrier& carrier, int transmitter,
                        PhaseNoise noise);
    InitialEstimate from_streams(const Components& found, PhaseNoise noise);
    InitialEstimate from_lines(const Mat& rotation);
    InitialEstimate from_static_search(double cfo);
    double common_cfo();

    const Projection& block_;
    const Model& model_;
    const DecodeOptions& options_;
    Perturber perturber_;
    int count_, n_;
    std::optional<Components> components_;
    // With the common CFO, and with none. The search asks again for each model of the noise.
    std::optional<InitialEstimate> static_fits_[2];
    bool saw_signal_ = false;  // a line, or a kurtosis that noise lacks
};

}  // namespace blindmimo
