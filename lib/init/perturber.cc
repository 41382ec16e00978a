#include "init/perturber.h"

#include "init/ica.h"

namespace blindmimo {
namespace {

Mat identity(int size) {
    return Mat::Identity(size, size);
}

Vec symbol_rms(const Model& model) {
    Vec rms(model.sources());
    for (int j = 0; j < rms.size(); ++j) rms(j) = std::sqrt(model.power(j));
    return rms;
}

}  // namespace

// Rotates the real row a towards the row b. Their partners follow, so a paired matrix stays so.
void Perturber::rotate_plane(Mat& rows, int a, int b, double angle) const {
    const bool paired = block_.model.paired;
    if (paired && a / 2 == b / 2) {
        return scale_column(rows.transpose(), a / 2, std::polar(1.0, angle), true);
    }
    const Complex sin = std::sin(angle) * (paired && (a + b) % 2 ? Complex(0, 1) : 1.0);
    rotate_streams(rows, a >> paired, b >> paired, std::cos(angle), sin, paired);
}

std::pair<int, int> Perturber::random_plane() {
    const int n = block_.model.sources(), a = random.below(n);
    return {a, (a + 1 + random.below(n - 1)) % n};
}

// `mix` is for symbols of equal power.
Mat Perturber::mixed(const Mat& channel, const Mat& mix) const {
    const Vec rms = symbol_rms(block_.model);
    return product(channel * rms.asDiagonal(), mix * rms.cwiseInverse().asDiagonal());
}

Mat Perturber::random_rotation(int size) {
    Mat rotation = identity(size);
    for (int a = 0; a < size; a += block_.model.width()) {
        for (int b = a + 1; b < size; ++b)
            rotate_plane(rotation, a, b, random.uniform(-M_PI, M_PI));
    }
    return rotation;
}

Mat Perturber::random_channel() {
    const Mat rows = random_rotation(block_.model.sources()).topRows(block_.rows());
    return block_.power.cwiseSqrt().asDiagonal() * rows *
           symbol_rms(block_.model).cwiseInverse().asDiagonal();
}

Mat Perturber::jittered(const Mat& channel) {
    Mat mix = identity(channel.cols());
    for (int i = 0; i < 2 * block_.model.transmitters; ++i) {
        const auto [a, b] = random_plane();
        rotate_plane(mix, a, b, random.uniform(-0.2, 0.2));
    }
    return mixed(channel, mix);
}

Mat Perturber::rotated(const Mat& channel) {
    Mat mix = identity(channel.cols());
    const auto [a, b] = random_plane();
    const double sign = random.sign();
    rotate_plane(mix, a, b, sign * random.uniform(0.2, M_PI / 4));
    return mixed(channel, mix);
}

Mat Perturber::sheared(const Mat& channel) {
    Mat mix = identity(channel.cols());
    const auto [a, b] = random_plane();
    mix(a, b) = random.sign() * block_.model.width();
    if (block_.model.paired) keep_complex(mix);
    return product(channel, mix);
}

Mat Perturber::swapped(const Mat& channel) {
    const Model& model = block_.model;
    const int a = random.below(model.transmitters);
    int b = random.below(model.transmitters);
    while (model.interchangeable(a, b)) b = (b + 1) % model.transmitters;
    Mat mix = identity(channel.cols());
    rotate_streams(mix, a, b, 0, model.paired ? std::polar(1.0, random.uniform(-M_PI, M_PI)) : 1,
                   model.paired);
    return mixed(channel, mix);
}

}  // namespace blindmimo
