// The sums of many vectors' lanes at once.
#pragma once

#include "simd/lanes.h"

namespace blindmimo {

// Lane i gets the sum of two lanes `Distance` apart: b's if i has that bit set, and else a's.
template <int Distance, class V>
[[gnu::always_inline]] inline V add_across(V a, V b) {
    constexpr int kApart = Distance * sizeof a[0] / sizeof(float);
    const auto upper = (lane_index<std::int32_t>() & kApart) != 0;
    return V(upper ? Floats(b) : Floats(a)) + V(exchanged<kApart>(upper ? Floats(a) : Floats(b)));
}

template <int Distance>
[[gnu::always_inline]] inline Complexes add_across(Complexes a, Complexes b) {
    return {add_across<Distance>(a.re, b.re), add_across<Distance>(a.im, b.im)};
}

// Lane i of the result is the sum of the `Count` lanes of term(first + i). It takes far fewer steps
// than one at a time.
template <int Count, class Term>
[[gnu::always_inline]] inline auto sum_each(const Term& term, int first = 0) {
    if constexpr (Count == 1) {
        return term(first);
    } else {
        const auto low = sum_each<Count / 2>(term, first);
        return add_across<Count / 2>(low, sum_each<Count / 2>(term, first + Count / 2));
    }
}

}  // namespace blindmimo
