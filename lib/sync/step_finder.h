// Finds where the received power steps, as it does at the edges of a burst.
#pragma once

#include <cstdint>
#include <vector>

namespace blindmimo {

// Places count vectors from the first.
class StepFinder {
public:
    static constexpr int kCell = 16;
    static constexpr int kWindow = 3;  // cells that are compared on each side of a step

    struct Step {
        std::int64_t place;
        bool rises;
    };

    // Below `faintest` of the loud side is silence.
    explicit StepFinder(double faintest) : faintest_(faintest) {}

    // Takes each vector's power. Returns the steps up to the horizon, in order.
    std::vector<Step> feed(const float* power, std::size_t count, bool final);
    // No step up to this place is still to come.
    std::int64_t horizon() const { return horizon_; }

private:
    Step locate(const std::vector<double>& means, int first, int last) const;

    double faintest_;
    std::vector<float> power_;  // from the place `first_`
    std::int64_t first_ = 0, horizon_ = 0;
    std::vector<Step> beyond_;  // the horizon
};

}  // namespace blindmimo
