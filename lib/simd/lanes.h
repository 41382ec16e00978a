// One sample to each vector lane. What includes this is compiled once for each instruction set.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace blindmimo {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class T, int Bytes = kVectorBytes>
struct VectorOf {
    typedef T type __attribute__((vector_size(Bytes)));
};
template <class T>
using Lanes = typename VectorOf<T>::type;
template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

using Floats = Lanes<float>;
using Ints = Lanes<std::int32_t>;

template <class T>
Lanes<T> splat(T value) {
    return value - Lanes<T>{};
}

template <class T>
Lanes<T> load(const T* source) {
    Lanes<T> v;
    std::memcpy(&v, source, sizeof v);
    return v;
}

template <class T>
void store(T* target, Lanes<T> v) {
    // Unlike memcpy, this cannot alias a pointer or a size, so those stay in registers.
    typedef T Unaligned __attribute__((vector_size(kVectorBytes), aligned(alignof(T))));
    *reinterpret_cast<Unaligned*>(target) = v;
}

// The same number of lanes, of another type.
template <class To, class V>
auto convert(V v) {
    using Result = typename VectorOf<To, sizeof v / sizeof v[0] * sizeof(To)>::type;
    return __builtin_convertvector(v, Result);
}

inline Ints load_bytes(const std::uint8_t* source) {
#if defined(__AVX512F__)
    return Ints(_mm512_maskz_cvtepu8_epi32(0xffff, _mm_loadu_si128((const __m128i*)source)));
#elif defined(__AVX2__)
    return Ints(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)source)));
#else
    VectorOf<std::uint8_t, kLanes<float> >::type bytes;
    std::memcpy(&bytes, source, sizeof bytes);
    return convert<std::int32_t>(bytes);
#endif
}

// Of 32-bit integers from 0 to 255. Without AVX-512, GCC would narrow them one by one.
template <class V>
auto to_bytes(V v) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    if constexpr (std::is_same_v<V, Ints>) {
        const __m128i halves = _mm_packs_epi32(_mm256_castsi256_si128(__m256i(v)),
                                               _mm256_extracti128_si256(__m256i(v), 1));
        return _mm_cvtsi128_si64(_mm_packus_epi16(halves, halves));
    } else
#endif
        return convert<std::uint8_t>(v);
}

// Calls action(size), with the usual sizes as constants so that loops over them are unrolled.
template <class Action>
auto with_constant(int size, Action action) {
    if (size == 2) return action(std::integral_constant<int, 2>());
    if (size == 4) return action(std::integral_constant<int, 4>());
    if (size == 8) return action(std::integral_constant<int, 8>());
    if (size == 16) return action(std::integral_constant<int, 16>());
    return action(size);
}

// The value of such a size, or 0 if it is not a constant.
template <class Size>
constexpr int kConstant = Size();

// Calls step(0) to step(size - 1). GCC unrolls a long body only if it is told to.
template <class Size, class Step>
[[gnu::always_inline]] inline void repeat(Size size, Step step) {
    if constexpr (std::is_integral_v<Size>) {
        for (int i = 0; i < size; ++i) step(i);
    } else {
#pragma GCC unroll 16
        for (int i = 0; i < kConstant<Size>; ++i) step(i);
    }
}

// to += gain * from, for a short column whose size comes from with_constant.
template <class Size>
[[gnu::always_inline]] inline void add_scaled(double* to, const double* from, double gain, Size n) {
    if constexpr (std::is_integral_v<Size>) {
        for (int i = 0; i < n; ++i) to[i] += gain * from[i];
    } else {
        constexpr int kStep = Size() < kLanes<double> ? Size() : kLanes<double>;
        for (int i = 0; i < n; i += kStep) {
            typename VectorOf<double, kStep * sizeof(double)>::type a, b;
            std::memcpy(&a, to + i, sizeof a);
            std::memcpy(&b, from + i, sizeof b);
            a += gain * b;
            std::memcpy(to + i, &a, sizeof a);
        }
    }
}

// 0, 1, 2, ...
template <class T>
Lanes<T> lane_index() {
    Lanes<T> v{};
    for (int i = 0; i < kLanes<T>; ++i) v[i] = T(i);
    return v;
}

// Against a constant, GCC would compare and blend, which takes twice as long.
template <class V>
V min(V a, V b) {
#if defined(__AVX512F__)
    if constexpr (std::is_same_v<V, Floats>) return _mm512_maskz_min_ps(0xffff, a, b);
#elif defined(__AVX2__)
    if constexpr (std::is_same_v<V, Floats>) return _mm256_min_ps(a, b);
#endif
    return a < b ? a : b;
}

template <class V>
V max(V a, V b) {
#if defined(__AVX512F__)
    if constexpr (std::is_same_v<V, Floats>) return _mm512_maskz_max_ps(0xffff, a, b);
#elif defined(__AVX2__)
    if constexpr (std::is_same_v<V, Floats>) return _mm256_max_ps(a, b);
#endif
    return a > b ? a : b;
}

template <class V>
V magnitude(V v) {
    using Bits = decltype(v < v);
    return V(Bits(v) & ~Bits(-V{}));
}

// -1 or 1.
template <class V>
V sign(V v) {
    using Bits = decltype(v < v);
    return V((Bits(v) & Bits(-V{})) | Bits(V{} + 1));
}

// Folds the lanes together by halves, which takes log2(lanes) instructions.
template <class T, int Bytes, class V, class Combine>
T fold(V v, Combine combine) {
    if constexpr (Bytes == 2 * sizeof(T)) {
        return combine(v[0], v[1]);
    } else {
        typename VectorOf<T, Bytes / 2>::type halves[2];
        std::memcpy(halves, &v, Bytes);
        return fold<T, Bytes / 2>(combine(halves[0], halves[1]), combine);
    }
}

template <class V>
auto sum(V v) {
    return fold<decltype(+v[0]), kVectorBytes>(v, [](auto a, auto b) { return a + b; });
}

template <class V>
auto largest(V v) {
    return fold<decltype(+v[0]), kVectorBytes>(v, [](auto a, auto b) { return max(a, b); });
}

// Lane i gets lane i ^ Distance.
template <int Distance>
Floats exchanged(Floats v) {
#if defined(__clang__)
    Floats result;
    for (int i = 0; i < kLanes<float>; ++i) result[i] = v[i ^ Distance];
    return result;
#else
    return __builtin_shuffle(v, lane_index<std::int32_t>() ^ Distance);
#endif
}

// Whether a < b in any lane.
template <class V>
bool any_below(V a, V b) {
#if defined(__AVX512F__)
    if constexpr (sizeof a[0] == sizeof(float)) {
        return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
    } else {
        return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
    }
#elif defined(__AVX2__)
    return _mm256_movemask_epi8(__m256i(a < b));
#elif defined(__SSE2__)
    return _mm_movemask_epi8(__m128i(a < b));
#else
    return sum(a < b) != 0;
#endif
}

// Lane i gets table[index[i] * stride + i * lane_stride].
template <class T = float, class Entry, class Index>
Lanes<T> look_up(const Entry* table, Index index, int stride, int lane_stride = 0) {
    Lanes<T> v{};
    for (int i = 0; i < kLanes<T>; ++i) v[i] = table[index[i] * stride + i * lane_stride];
    return v;
}

// Adding this leaves a precision of 2, so the addition itself rounds to an even integer.
template <class T>
constexpr T kEvenRounder = sizeof(T) == sizeof(float) ? T(0x1.8p24) : T(0x1.8p53);

// The odd integer nearest to v within +-peak.
template <class T>
Lanes<T> nearest_level(Lanes<T> v, T peak) {
    return min(max(v, splat(-peak)), splat(peak)) + T(1) + kEvenRounder<T> - kEvenRounder<T> - T(1);
}

struct Complexes {
    Floats re, im;

    Complexes operator+(Complexes z) const { return {re + z.re, im + z.im}; }
    Complexes operator*(Floats gain) const { return {re * gain, im * gain}; }
    Complexes operator*(Complexes z) const {
        return {re * z.re - im * z.im, re * z.im + im * z.re};
    }
};

inline Complexes conj(Complexes z) {
    return {z.re, -z.im};
}

inline Floats norm(Complexes z) {
    return z.re * z.re + z.im * z.im;
}

inline Floats square_root(Floats v) {
    for (int i = 0; i < kLanes<float>; ++i) v[i] = __builtin_sqrtf(v[i]);
    return v;
}

// sin(2 pi v) for |v| <= 0.75, to about six digits.
inline Floats sine_of_cycles(Floats v) {
    v = max(min(v, 0.5f - v), -0.5f - v);
    const Floats s = v * v;
    return v *
           (6.2831852f + s * (-41.341655f + s * (81.601004f + s * (-76.549782f + s * 39.536706f))));
}

// exp(-gain v) for gain v >= 0, to about four digits, and at least 2^-octaves.
inline Floats exp_minus(Floats v, float gain, float octaves = 60) {
    const Floats power = min(v * (gain * 1.442695f), splat(octaves));
    const Ints whole = convert<std::int32_t>(power);
    const Floats f = power - convert<float>(whole);
    const Floats fraction = 1.f + f * (-0.6915106f + f * (0.2310991f - f * 0.0396309f));
    return Floats(Ints(fraction) - (whole << 23));
}

}  // namespace blindmimo
