// Initial estimates of a static channel.
#pragma once

#include "init/ica.h"
#include "init/initializer.h"
#include "init/perturber.h"

namespace blindmimo {

class StaticInitializer : public Initializer {
public:
    StaticInitializer(const Projection& block, const DecodeOptions& options, int beam);

    std::optional<InitialEstimate> next(int step, const Fit& best) override;
    // The outer ring of an APSK fits in rotations in which the inner one does not.
    std::vector<InitialEstimate> repairs(const Outcome& best, int transmitter) override;
    bool sees_signal() override { return beats_noise(components().streams, model_.paired); }
    double patience(const Budget& budget) const override;

private:
    enum class Move;
    std::vector<Move> moves() const;
    Mat apply(Move move, const Mat& best);

    const Components& components();
    const Samples& cube_samples();
    Mat from_streams(const Mat& unmixer, const Samples& streams);
    Mat screened_channel();
    Mat from_parallelepiped(const Mat& start);
    Mat locked_to_grid(const Mat& unmixer);

    const Projection& block_;
    const Model& model_;
    Perturber perturber_;
    Initializers choice_;
    int beam_;
    bool fills_cube_;  // whether the parallelepiped applies
    Samples cube_samples_;
    std::optional<Components> components_;
    Mat parallelepiped_;  // the last one's unmixer
};

}  // namespace blindmimo
