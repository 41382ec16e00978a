// The Shalvi-Weinstein fixed point, which finds the combination of rows with the least kurtosis.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

struct Extracted {
    Signal z;  // one row, of unit power
    float kurtosis;
};

// `white` has uncorrelated rows of unit power. The search begins from each row of `starts`. For an
// `improper` signal, such as BPSK, the kurtosis leaves out the part that its mean square explains.
Extracted least_kurtosis(const Signal& white, const Signal& starts, bool improper, int iterations);

}  // namespace blindmimo::equalize
