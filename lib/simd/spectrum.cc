#include "simd/spectrum.h"

#include <vector>

#include "blindmimo/checkpoint.h"
#include "simd/lanes.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

// A radix-2 FFT by decimation in frequency, on separate rows of I and Q. Eigen's is scalar, and
// took most of the time of a search for CFOs.
class Fft {
public:
    explicit Fft(int size) : size_(size), cos_(size), sin_(size), bins_(size) {
        for (int half = 1; half < size; half *= 2) {
            for (int k = 0; k < half; ++k) {
                cos_[half + k] = std::cos(M_PI * k / half);
                sin_[half + k] = -std::sin(M_PI * k / half);
                bins_[half + k] = bins_[k] + size / 2 / half;
            }
        }
        for (int half = 1, stage = 0; half < kFloats; half *= 2, ++stage) {
            for (int lane = 0; lane < kFloats; ++lane) {
                const int k = lane & half ? lane % half : 0;
                in_vector_[stage].re[lane] = cos_[half + k];
                in_vector_[stage].im[lane] = sin_[half + k];
            }
        }
    }

    // Overwrites the rows, and gives each bin's power times `gain`.
    void power(float* re, float* im, float gain, float* out) const {
        const auto get = [&](int at) { return Complexes{load(re + at), load(im + at)}; };
        const auto put = [&](int at, Complexes z) { store(re + at, z.re), store(im + at, z.im); };
        for (int half = size_ / 2; half >= kFloats; half /= 2) {
            for (int first = 0; first < size_; first += 2 * half) {
                for (int k = 0; k < half; k += kFloats) {
                    const Complexes a = get(first + k), b = get(first + half + k);
                    const Complexes twiddle{load(&cos_[half + k]), load(&sin_[half + k])};
                    put(first + k, a + b);
                    put(first + half + k, Complexes{a.re - b.re, a.im - b.im} * twiddle);
                }
            }
        }
        for (int at = 0; at < size_; at += kFloats)
            store(re + at, gain * norm(finish<kFloats / 2>(get(at))));
        for (int at = 0; at < size_; ++at) out[at] = re[bins_[at]];
    }

private:
    // The stages whose butterflies lie within one vector.
    template <int Half>
    Complexes finish(Complexes z) const {
        const Floats sign = (lane_index<std::int32_t>() & Half) ? splat(-1.f) : splat(1.f);
        z = z * sign + Complexes{exchanged<Half>(z.re), exchanged<Half>(z.im)};
        if constexpr (Half > 1) z = finish<Half / 2>(z * in_vector_[__builtin_ctz(Half)]);
        return z;
    }

    int size_;
    std::vector<float> cos_, sin_;  // the twiddles of each stage, from its half length on
    std::vector<int> bins_;         // in bit-reversed order
    Complexes in_vector_[4];
};

const Fft& fft_of(int size) {
    thread_local std::unique_ptr<Fft> plans[32];
    auto& plan = plans[__builtin_ctz(size)];
    if (!plan) plan = std::make_unique<Fft>(size);
    return *plan;
}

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
    fft_of(size).power(padded[0], padded[1], 1 / (sum(energy) + 1e-30f), power.data());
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
