#include "simd/fft.h"

#include <cmath>
#include <mutex>

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

// The stages whose butterflies span Half lanes or fewer.
template <bool Inverse, int Half = kFloats / 2>
[[gnu::always_inline]] inline Complexes within_vector(Complexes z, const Complexes* twiddles) {
    if constexpr (Inverse && Half > 1)
        z = within_vector<true, Half / 2>(z, twiddles) * conj(twiddles[Half]);
    const Floats signs = (lane_index<std::int32_t>() & Half) != 0 ? splat(-1.f) : splat(1.f);
    z = {z.re * signs + exchanged<Half>(z.re), z.im * signs + exchanged<Half>(z.im)};
    if constexpr (!Inverse && Half > 1)
        z = within_vector<false, Half / 2>(z * twiddles[Half], twiddles);
    return z;
}

template <bool Inverse>
[[gnu::always_inline]] inline void butterfly(Complexes& a, Complexes& b, Complexes twiddle) {
    const Complexes other = Inverse ? b * conj(twiddle) : b;
    const Complexes difference{a.re - other.re, a.im - other.im};
    b = Inverse ? difference : difference * twiddle;
    a = a + other;
}

}  // namespace

Fft::Fft(int size) : size_(size), twiddles_(size / kFloats), in_vector_(kFloats), places_(size) {
    for (int half = 1; half < size; half *= 2) {
        const auto set = [half](Complexes& z, int lane, int t) {
            z.re[lane] = float(std::cos(M_PI * t / half));
            z.im[lane] = float(-std::sin(M_PI * t / half));
        };
        for (int t = 0; t < half; ++t) {
            set(twiddles_[(half + t) / kFloats], (half + t) % kFloats, t);
            places_[half + t] = places_[t] + size / 2 / half;
        }
        for (int lane = 0; lane < kFloats && half < kFloats; ++lane)
            set(in_vector_[half], lane, lane & half ? lane % half : 0);
    }
}

const Fft& Fft::of_size(int size) {
    static std::once_flag made[32];
    static const Fft* plans[32];  // never freed, as threads may outlive the statics
    const int power = __builtin_ctz(size);
    std::call_once(made[power], [&] { plans[power] = new Fft(size); });
    return *plans[power];
}

// The butterflies that span `half`. The narrowest such stage also does those within the vectors.
template <bool Inverse, bool Narrowest>
[[gnu::always_inline]] inline void Fft::stage(float* re, float* im, int half) const {
    const Complexes *const twiddles = &twiddles_[half / kFloats], *const inner = in_vector_.data();
    for (int first = 0, size = size_; first < size; first += 2 * half) {
#pragma GCC unroll 2
        for (int k = 0, at = first; at < first + half; ++k, at += kFloats) {
            Complexes a{load(re + at), load(im + at)};
            Complexes b{load(re + at + half), load(im + at + half)};
            if (!Inverse) butterfly<false>(a, b, twiddles[k]);
            if (Narrowest) {
                a = within_vector<Inverse>(a, inner);
                b = within_vector<Inverse>(b, inner);
            }
            if (Inverse) butterfly<true>(a, b, twiddles[k]);
            store(re + at, a.re);
            store(im + at, a.im);
            store(re + at + half, b.re);
            store(im + at + half, b.im);
        }
    }
}

void Fft::forward(float* re, float* im) const {
    for (int half = size_ / 2; half > kFloats; half /= 2) stage<false, false>(re, im, half);
    stage<false, true>(re, im, kFloats);
}

void Fft::inverse(float* re, float* im) const {
    stage<true, true>(re, im, kFloats);
    for (int half = 2 * kFloats; half < size_; half *= 2) stage<true, false>(re, im, half);
}

}  // namespace blindmimo
