#include "starts.h"

#include <cmath>

#include "grid_lock.h"
#include "kurtosis.h"
#include "parallelepiped.h"

namespace blindmimo {

Starts::Starts(const Scene& scene, std::uint64_t seed, int beam)
    : scene_(scene), model_(scene.model), random_(seed), beam_(beam) {}

Mat Starts::from_kurtosis() {
    return from_rotation(flattest().rotation);
}

Mat Starts::from_parallelepiped() {
    return fit_box(flattest().rotation);
}

Mat Starts::from_random_kurtosis() {
    work_ += scene_.white.count() * model_.sources * model_.sources;
    return from_rotation(flatten(scene_, random_rotation()).rotation);
}

Mat Starts::from_random_parallelepiped() {
    return fit_box(random_rotation());
}

Mat Starts::from_random_rotation() {
    return from_rotation(random_rotation());
}

Mat Starts::locked_parallelepiped() {
    if (box_.size() == 0) from_parallelepiped();
    return lock(box_);
}

Mat Starts::locked(const Mat& channel) {
    return lock(scene_.unmixer_of(channel));
}

Mat Starts::shaken(const Mat& channel) {
    Mat rows = channel.transpose();
    for (int i = 0; i < 2 * model_.sources / model_.width(); ++i) {
        const auto [a, b] = random_plane();
        turn(rows, a, b, random_.uniform(-0.2, 0.2), model_.paired);
    }
    return rows.transpose();
}

Mat Starts::turned(const Mat& channel) {
    Mat rows = channel.transpose();
    const auto [a, b] = random_plane();
    const double sign = random_.sign();
    turn(rows, a, b, sign * random_.uniform(0.2, M_PI / 4), model_.paired);
    return rows.transpose();
}

Mat Starts::sheared(const Mat& channel) {
    Mat mix = Mat::Identity(model_.sources, model_.sources);
    const auto [a, b] = random_plane();
    mix(a, b) = random_.sign() * model_.width();
    if (model_.paired) keep_complex(mix);
    return channel * mix;
}

const Flattened& Starts::flattest() {
    const int n = model_.sources;
    if (!flattest_) flattest_ = flatten(scene_, Mat::Identity(n, n));
    return *flattest_;
}

Mat Starts::from_rotation(const Mat& rotation) const {
    return scene_.channel_of(rotation * std::sqrt(model_.power()));
}

Mat Starts::fit_box(const Mat& start) {
    const int n = model_.sources, count = scene_.white.count();
    const Parallelepiped box = fit_parallelepiped(scene_, start);
    work_ += box.scans * n * (count / 16.0 + 4 * n);
    box_ = box.unmixer * model_.peak();
    // Noise inflates the box. Where that shows, the known symbol power gives a better scale.
    const double m2 = model_.levels * model_.levels;
    const double sampling_error = std::sqrt(0.2 * (m2 - 4) / (m2 - 1) / count);
    for (int i = 0; i < n; ++i) {
        const double rms = box_.row(i).norm() / std::sqrt(model_.power());
        if (rms < 1 - 2 * sampling_error) box_.row(i) /= rms;
    }
    return scene_.channel_of(box_);
}

// Neither the rows' error nor the noise is known until the lock succeeds, so both are drawn.
Mat Starts::lock(const Mat& unmixer) {
    const double sparseness = double(model_.levels) * model_.sources / scene_.white.count();
    const double reach = random_.log_uniform(0.3, std::max(1.8, 3 * sparseness));
    const LockSettings settings{reach, random_.log_uniform(0.3, 6), beam_};
    return scene_.channel_of(lock_to_grid(scene_, unmixer, settings, work_));
}

Mat Starts::random_rotation() {
    const int n = model_.sources;
    Mat rotation = Mat::Identity(n, n);
    for (int a = 0; a < n; a += model_.width()) {
        for (int b = a + 1; b < n; ++b)
            turn(rotation, a, b, random_.uniform(-M_PI, M_PI), model_.paired);
    }
    return rotation;
}

std::pair<int, int> Starts::random_plane() {
    const int n = model_.sources, a = random_.below(n);
    return {a, (a + 1 + random_.below(n - 1)) % n};
}

}  // namespace blindmimo
