// The channels that refinement starts from.
#pragma once

#include <cstdint>
#include <optional>

#include "kurtosis.h"
#include "random.h"
#include "scene.h"

namespace blindmimo {

// Every method returns a channel; one that is not finite means that the method failed.
class Starts {
public:
    Starts(const Scene& scene, std::uint64_t seed, int beam);

    // The two that use no chance.
    Mat from_kurtosis();
    Mat from_parallelepiped();

    Mat from_random_kurtosis();
    Mat from_random_parallelepiped();
    Mat from_random_rotation();

    Mat locked_parallelepiped();
    Mat locked(const Mat& channel);
    // Every pair of columns turned a little.
    Mat shaken(const Mat& channel);
    // One pair of columns turned a lot.
    Mat turned(const Mat& channel);
    // One column added to or taken from another.
    Mat sheared(const Mat& channel);

    const Flattened& flattest();
    Mat random_rotation();

    // In the units of Refiner::work.
    double work() const { return work_; }

private:
    Mat from_rotation(const Mat& rotation) const;
    Mat fit_box(const Mat& start);
    Mat lock(const Mat& unmixer);
    std::pair<int, int> random_plane();

    const Scene& scene_;
    const Model& model_;
    Random random_;
    int beam_;
    std::optional<Flattened> flattest_;
    Mat box_;
    double work_ = 0;
};

}  // namespace blindmimo
