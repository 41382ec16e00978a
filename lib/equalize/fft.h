// FFTs for fast convolution. The bins stay in bit-reversed order, which products do not mind.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

constexpr int kShortestFft = 64, kLongestFft = 1 << 13;

// Of each row, in place. The count is a power of two.
void fft(Signal& signal);

// Undoes `fft`, but for a factor of the count.
void inverse_fft(Signal& spectrum);

}  // namespace blindmimo::equalize
