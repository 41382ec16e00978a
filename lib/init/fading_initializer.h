// Initial estimates of a channel that changes within the block.
#pragma once

#include "init/initializer.h"

namespace blindmimo {

// The channel at one sample, in the block's projected coordinates and with its carriers' phases.
struct Anchor {
    int place;
    Mat matrix;
    std::vector<double> cfo;
    Mat slope{};  // a sample, beside the CFOs; empty if it is not known
};

// Follows the channel from an anchor to both ends of the block, with a decision-directed
// second-order loop. Each new anchor is a blind decode of a window in which the channel is static.
class FadingInitializer : public Initializer {
public:
    // Up to `windows` are decoded.
    FadingInitializer(const Projection& block, const DecodeOptions& options, int windows);

    InitialEstimate follow(const Anchor& anchor) const;

    std::optional<InitialEstimate> next(int step, const Fit& best) override;
    std::vector<InitialEstimate> repairs(const Outcome& best, int transmitter) override;
    bool sees_signal() override { return true; }
    double patience(const Budget&) const override { return windows_; }

private:
    const Projection& block_;
    DecodeOptions options_;
    int windows_;
};

}  // namespace blindmimo
