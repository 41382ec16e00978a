// Random channels, and random changes to a channel, with which EM can leave a local maximum.
#pragma once

#include "init/random.h"
#include "model/projection.h"

namespace blindmimo {

class Perturber {
public:
    Perturber(const Projection& block, std::uint64_t seed) : random(seed), block_(block) {}

    Mat random_rotation(int size);
    // One that gives the samples' covariance.
    Mat random_channel();
    // Every pair of columns rotated a little.
    Mat jittered(const Mat& channel);
    // One pair of columns rotated a lot.
    Mat rotated(const Mat& channel);
    // One column added to or taken from another.
    Mat sheared(const Mat& channel);
    // Two transmitters of different constellations exchanged.
    Mat swapped(const Mat& channel);

    Random random;

private:
    std::pair<int, int> random_plane();
    Mat mixed(const Mat& channel, const Mat& mix) const;
    void rotate_plane(Mat& rows, int a, int b, double angle) const;

    const Projection& block_;
};

}  // namespace blindmimo
