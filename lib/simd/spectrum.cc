#include "simd/spectrum.h"

#include "blindmimo/checkpoint.h"
#include "simd/fft.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

}  // namespace

Eigen::ArrayXf periodogram(const Samples& stream) {
    checkpoint();
    int size = 64;
    while (size < 2 * stream.count()) size *= 2;
    Samples padded(2, size);
    Floats energy{};
    for (int part = 0; part < 2; ++part) {
        for (int at = 0; at < size; at += kFloats) {
            const Floats values = at < stream.count() ? load(stream[part] + at) : Floats{};
            energy += values * values;
            store(padded[part] + at, values);
        }
    }
    Eigen::ArrayXf power(size);
    const Fft& fft = Fft::of_size(size);
    float *const re = padded[0], *const im = padded[1];
    fft.forward(re, im);
    const float gain = 1 / (sum(energy) + 1e-30f);
    for (int at = 0; at < size; at += kFloats)
        store(re + at, gain * norm(Complexes{load(re + at), load(im + at)}));
    const int* const places = fft.places();
    for (int bin = 0; bin < size; ++bin) power[bin] = re[places[bin]];
    return power;
}

int highest_bin(const Eigen::ArrayXf& power) {
    Floats top{};
    Ints where{}, index = lane_index<std::int32_t>();
    for (int at = 0; at < power.size(); at += kFloats, index += kFloats) {
        const Floats values = load(power.data() + at);
        where = values > top ? index : where;
        top = max(values, top);
    }
    return largest(top == largest(top) ? where : Ints{});
}

double peak_frequency(const Eigen::ArrayXf& power, int bin) {
    const int size = power.size();
    if (bin < 0) bin = highest_bin(power);
    const auto height = [&](int step) { return std::sqrt(power((bin + step + size) % size)); };
    const double bend = 2 * height(0) - height(-1) - height(1);
    const double shift =
        bend > 0 ? std::clamp((height(1) - height(-1)) / (2 * bend), -1.0, 1.0) : 0;
    return std::remainder(2 * M_PI * (bin + shift) / size, 2 * M_PI);
}

}  // namespace blindmimo
