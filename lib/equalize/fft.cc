#include "equalize/fft.h"

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// For the butterflies that span `half`, exp(-j pi t / half) is at column half + t of row 0. Those
// that lie within a vector have their factors lane by lane, at column half * kFloats of row 1.
const Signal& twiddles() {
    static const Signal table = [] {
        Signal made(2, kLongestFft);
        for (int half = 1; half < kLongestFft; half *= 2) {
            const auto factor = [half](int t) {
                return Sample(std::polar(1., -kTwoPi * t / (2 * half)));
            };
            for (int t = 0; t < half; ++t) made.set(0, half + t, factor(t));
            for (int i = 0; i < kFloats && half < kFloats; ++i)
                made.set(1, half * kFloats + i, i & half ? factor(i % half) : 1);
        }
        return made;
    }();
    return table;
}

// The stages whose butterflies span Half lanes or fewer.
template <bool Inverse, int Half = kFloats / 2>
[[gnu::always_inline]] inline Complexes within_vector(Complexes z, const Signal& table) {
    if constexpr (Inverse && Half > 1)
        z = within_vector<true, Half / 2>(z, table) * conj(get(table, 1, Half * kFloats));
    const Floats signs = (lane_index<std::int32_t>() & Half) != 0 ? splat(-1.f) : splat(1.f);
    z = {z.re * signs + exchanged<Half>(z.re), z.im * signs + exchanged<Half>(z.im)};
    if constexpr (!Inverse && Half > 1)
        z = within_vector<false, Half / 2>(z * get(table, 1, Half * kFloats), table);
    return z;
}

template <bool Inverse>
[[gnu::always_inline]] inline void butterfly(Complexes& a, Complexes& b, Complexes twiddle) {
    const Complexes other = Inverse ? b * conj(twiddle) : b;
    b = Inverse ? minus(a, other) : minus(a, other) * twiddle;
    a = a + other;
}

// The butterflies that span `half`. The narrowest such stage also does those within the vectors.
template <bool Inverse, bool Narrowest>
void stage(float* re, float* im, int count, int half, const Signal& table) {
    for (int t = 0; t < half; t += kFloats) {
        const Complexes twiddle = get(table, 0, half + t);
        for (int at = t; at < count; at += 2 * half) {
            Complexes a{load(re + at), load(im + at)};
            Complexes b{load(re + at + half), load(im + at + half)};
            if (!Inverse) butterfly<false>(a, b, twiddle);
            if (Narrowest) {
                a = within_vector<Inverse>(a, table);
                b = within_vector<Inverse>(b, table);
            }
            if (Inverse) butterfly<true>(a, b, twiddle);
            store(re + at, a.re);
            store(im + at, a.im);
            store(re + at + half, b.re);
            store(im + at + half, b.im);
        }
    }
}

}  // namespace

void fft(Signal& signal) {
    const Signal& table = twiddles();
    const int count = signal.count();
    for (int row = 0; row < signal.rows(); ++row) {
        for (int half = count / 2; half > kFloats; half /= 2)
            stage<false, false>(signal.re(row), signal.im(row), count, half, table);
        stage<false, true>(signal.re(row), signal.im(row), count, kFloats, table);
    }
}

void inverse_fft(Signal& spectrum) {
    const Signal& table = twiddles();
    const int count = spectrum.count();
    for (int row = 0; row < spectrum.rows(); ++row) {
        stage<true, true>(spectrum.re(row), spectrum.im(row), count, kFloats, table);
        for (int half = 2 * kFloats; half < count; half *= 2)
            stage<true, false>(spectrum.re(row), spectrum.im(row), count, half, table);
    }
}

}  // namespace blindmimo::equalize
