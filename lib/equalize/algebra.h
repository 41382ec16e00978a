// The equaliser's small linear algebra, in double precision. A matrix is Taps of length 1.
#pragma once

#include "equalize/signal.h"

namespace blindmimo::equalize {

// The lower triangular W for which W covariance W' = I; the identity if there is none.
Taps whitener(const Taps& covariance);

// Of a Hermitian matrix.
float least_eigenvalue(const Taps& matrix);

// The W for which W gram = products; zero unless `gram` is positive definite.
Taps solve(const Taps& gram, const Taps& products);

}  // namespace blindmimo::equalize
