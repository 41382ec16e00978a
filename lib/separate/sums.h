// The loops over samples.
#pragma once

#include "separate/algebra.h"

namespace blindmimo::separation {

// Samples in a vector of floats. Real and imaginary parts alternate in the lanes.
constexpr int kStep = kLanes<float> / 2;

// Up to kStep samples, and then zeros.
inline Floats load_samples(const Sample* source, int count) {
    const float* parts = reinterpret_cast<const float*>(source);
    if (count >= kStep) return load(parts);
#if defined(__AVX512F__)
    return _mm512_maskz_loadu_ps(__mmask16((1 << 2 * count) - 1), parts);
#else
    Floats v{};
    for (int i = 0; i < 2 * count; ++i) v[i] = parts[i];
    return v;
#endif
}

// The lower triangle of a Hermitian matrix in each lane. Entry [j][i] is row i of column j.
template <int N>
struct Triangles {
    Doubles re[N][N], im[N][N];
};

// The sum of y y^H over N antennas, still spread over the lanes.
template <int N>
[[gnu::always_inline]] inline void scatter_in_lanes(const Samples& samples, Span span,
                                                    Triangles<N>& sums) {
    using Pairs = Lanes<std::int64_t>;
    using Halves = VectorOf<std::int32_t, kVectorBytes / 2>::type;
    using Parts = VectorOf<float, kVectorBytes / 2>::type;
#pragma GCC unroll 8
    for (int j = 0; j < N; ++j) {
#pragma GCC unroll 8
        for (int i = j; i < N; ++i) sums.re[j][i] = sums.im[j][i] = Doubles{};
    }
    for (int t = span.start; t < span.end; t += kStep) {
        Doubles re[N], im[N];
#pragma GCC unroll 8
        for (int j = 0; j < N; ++j) {
            const Pairs y = Pairs(load_samples(samples.row(j) + t, span.end - t));
            re[j] = convert<double>(Parts(__builtin_convertvector(y, Halves)));
            im[j] = convert<double>(Parts(__builtin_convertvector(y >> 32, Halves)));
        }
#pragma GCC unroll 8
        for (int j = 0; j < N; ++j) {
#pragma GCC unroll 8
            for (int i = j; i < N; ++i) {
                sums.re[j][i] += re[i] * re[j] + im[i] * im[j];
                if (i > j) sums.im[j][i] += im[i] * re[j] - re[i] * im[j];
            }
        }
    }
}

// Calls action(antennas) with their number as a constant, so that loops over them are unrolled.
template <int N = 1, class Action>
auto with_antennas(int antennas, Action action) {
    if constexpr (N < kMaxAntennas) {
        if (antennas > N) return with_antennas<N + 1>(antennas, action);
    }
    return action(std::integral_constant<int, N>());
}

// The sum of y y^H.
Matrix scatter(const Samples& samples, Span span);

// Writes weights^H y.
void combine(const Samples& samples, Span span, const Vector& weights, Sample* output);

// The sum of a conj(b).
Complex inner(const Sample* a, const Sample* b, int count);

// The sum of y conj(waveform).
Vector correlate(const Samples& samples, Span span, const Sample* waveform);

}  // namespace blindmimo::separation
