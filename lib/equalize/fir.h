// MIMO FIR filtering and correlation. What they read past a signal's ends must be in its margin.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

// out[o][t] = sum of taps(o, i, l) in[i][t + shift - l], for t < count.
Signal convolve(const Taps& taps, const Signal& in, int shift, int count, int margin = 0);

// c(o, i, l) = sum over all t of a[o][t] conj(b[i][t + shift - l]).
Taps correlate(const Signal& a, const Signal& b, int shift, int length);

// The Gram matrix of x's rows at the delays 0 to length - 1, over `count` columns from `first` on.
// Its rows go by delay, and then by x's row. Each diagonal differs from the last only at the ends
// of the sum, which saves a factor of `length`.
Taps delayed_gram(const Signal& x, int first, int count, int length);

// `first` and then `second`.
Taps cascade(const Taps& first, const Taps& second);

// The matched filter: transposed, conjugated and reversed in time.
Taps adjoint(const Taps& taps);

// The sum of conj(a) b.
Sample dot(const Taps& a, const Taps& b);

float energy(const Taps& taps);
float energy(const Signal& signal);

// Of each column, summed over the rows; with a margin of two cells.
Reals column_power(const Signal& signal);

}  // namespace blindmimo::equalize
