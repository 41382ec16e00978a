// The passes over a burst's samples, on rows of interleaved I and Q. They are built for each
// instruction set, so they take plain pointers.
#pragma once

#include <complex>
#include <vector>

namespace blindmimo::random_access {

using Sample = std::complex<float>;
// Rows may overlap, as the delayed copies of one signal do.
using RowList = std::vector<const Sample*>;

// sums[i][j] += the sum over t of weights[t] a[i][t] conj(b[j][t]). `weights` may be null. If `a`
// and `b` are one object, only the sums with j <= i are made.
void add_products(const RowList& a, const RowList& b, const float* weights, int count,
                  std::complex<double>* sums);

// out[t] += the sum over i of gains[i] rows[i][t].
void add_mixture(const Sample* gains, const RowList& rows, int count, Sample* out);

// out[t] = the sum over k of taps[k] row[t + k], for `size` taps, which is a multiple of 16.
void filter_row(const float* taps, int size, const Sample* row, int count, Sample* out);

// out[t] += the sum over i of |rows[i][t]|^2.
void add_powers(const RowList& rows, int count, float* out);

// The sum over t of (gain |row[t]|^2)^2.
double sum_of_fourth_powers(const Sample* row, float gain, int count);

// misses[t] = the least, over a phase, of the sum over k of |z[t + k step] - phase marker[k]|^2.
void marker_misses(const Sample* z, const Sample* marker, int size, int step, int count,
                   float* misses);

// values[t] *= exp(2 pi j turn cycles[t]), where `turn` is 1 or -1.
void rotate_by_cycles(Sample* values, const double* cycles, double turn, int count);

// The extrinsic max-log LLRs of z = point + noise. `points` go by label. `priors`, which may be
// null, and `llrs` hold each symbol's bits together, the high one first.
void max_log_llrs(const Sample* z, const float* noise_var, int count, const Sample* points,
                  int bits, const float* priors, float* llrs);

}  // namespace blindmimo::random_access
