// The loops over samples.
#pragma once

#include "separate/algebra.h"

namespace blindmimo::separation {

// The sum of y y^H.
Matrix scatter(const Samples& samples, Span span);

// Writes weights^H y.
void combine(const Samples& samples, Span span, const Vector& weights, Sample* output);

// The sum of a conj(b).
Complex inner(const Sample* a, const Sample* b, int count);

// The sum of y conj(waveform).
Vector correlate(const Samples& samples, Span span, const Sample* waveform);

}  // namespace blindmimo::separation
