// A Signal's rows, one sample to each vector lane.
#pragma once

#include "equalize/signal.h"
#include "simd/lanes.h"

namespace blindmimo::equalize {

constexpr int kFloats = kLanes<float>;

inline Complexes get(const Signal& signal, int row, int t) {
    return {load(signal.re(row) + t), load(signal.im(row) + t)};
}

inline void put(Signal& signal, int row, int t, Complexes z) {
    store(signal.re(row) + t, z.re);
    store(signal.im(row) + t, z.im);
}

inline Complexes repeated(Sample z) {
    return {splat(z.real()), splat(z.imag())};
}

inline Complexes minus(Complexes a, Complexes b) {
    return {a.re - b.re, a.im - b.im};
}

// total + a b, in the order that gives four fused multiply-adds.
inline Complexes plus_product(Complexes total, Complexes a, Complexes b) {
    return {total.re + a.re * b.re - a.im * b.im, total.im + a.re * b.im + a.im * b.re};
}

inline Sample total(Complexes z) {
    return {sum(z.re), sum(z.im)};
}

// 1 in the lanes of the vector at `t` that lie in [first, end), and 0 in the others.
inline Floats inside(int t, int first, int end) {
    const Ints at = lane_index<std::int32_t>() + t;
    return (at >= first) & (at < end) ? splat(1.f) : Floats{};
}

// exp(2 pi j cycles).
inline Complexes phasors_of_cycles(Floats cycles) {
    const Floats fraction = cycles - (cycles + 0x1.8p23f - 0x1.8p23f);
    return {sine_of_cycles(fraction + 0.25f), sine_of_cycles(fraction)};
}

// Over `half_span` on each side.
inline Floats moving_sum(const float* at, int half_span) {
    Floats before{}, after{};
    for (int i = 1; i <= half_span; ++i) {
        before += load(at - i);
        after += load(at + i);
    }
    return before + load(at) + after;
}

}  // namespace blindmimo::equalize
