// Passes over all the samples of a block.
#pragma once

#include <cstdint>
#include <vector>

#include "model/matrix.h"
#include "model/rows.h"

namespace blindmimo {

// Reads `count` floats or doubles that lie `stride` bytes apart.
template <class T>
void widen(const char* from, std::ptrdiff_t stride, int count, double* to);

// Replaces each index by its entry of a table of kMaxPoints bytes, of which `size` are in use.
void look_up_bytes(std::uint8_t* indices, int count, const std::uint8_t* table, int size);

// The largest magnitude in the block, which is not finite if any sample is not.
double peak_magnitude(const Block& block);

// The mean of y y' over the block's samples, each first multiplied by `gain`.
BigMat covariance(const Block& block, double gain);

// weights * block, computed in double precision.
template <class T>
Rows<T> project(const BigMat& weights, const Block& block);

// weights * in.
Samples transform(const Mat& weights, const Samples& in);

// The cosine and then the sine of each row of `phase`, which is in radians.
Samples to_phasors(const Block& phase);

// exp(j cfo[i] t) for `count` samples from t = `first`.
Samples cfo_phasors(const std::vector<double>& cfo, double first, int count);

// The product of two complex streams.
Samples multiplied(const Samples& a, int stream_of_a, const Samples& b, int stream_of_b);

// Each row times one row of `weights`.
Samples weighted(const Samples& rows, const float* weights);

// The sum of the squares of `count` values.
float energy(const float* values, int count);

// gain * block.
Samples narrowed(const Block& block, double gain);

// The sources that (transmitters x count) point indices stand for.
Samples as_symbols(const std::uint8_t* indices, const Model& model, int count);

// Multiplies each pair of rows by the same pair of `phasors`, or by its conjugate.
void rotate(Samples& samples, const Samples& phasors, bool conjugate = false);

// samples - (matrix + deviation) symbols. `deviation` has no rows, or one for each entry.
Samples residuals(const Samples& samples, const Mat& matrix, const Samples& deviation,
                  const Samples& symbols);

// a b', summed over the samples.
Mat products(const Samples& a, const Samples& b);

// The sample with the largest |u . z|, and that product with its sign.
struct Extreme {
    int index;
    double value;
};
Extreme farthest_sample(const Vec& u, const Samples& samples);

// Means of one stream z, which is one real row or a pair.
struct StreamMoments {
    double power, fourth;          // |z|^2 and |z|^4
    Complex square, fourth_power;  // z^2 and z^4
};
StreamMoments stream_moments(const Samples& streams, int stream, bool paired);

// Means of two streams a and b. Their Stokes vector is (|a|^2 - |b|^2, 2 Re a b*, 2 Im a b*).
struct PairMoments {
    double stokes[3][3];  // times itself; the lower triangle
    Complex aa, bb, ab;
};
PairMoments pair_moments(const Samples& streams, int a, int b, bool paired);

// (a, b) becomes (a cos + b sin, b cos - a sin*).
void rotate_streams(Samples& streams, int a, int b, float cos, Complex sin, bool paired);

// The carrier detector's output for gain * one complex stream. It has a spectral line at
// `harmonic` times the CFO, whose phase is `harmonic` times the carrier's.
Samples carrier_line(const Samples& streams, int stream, double gain,
                     const Constellation& constellation);

// Sums over the start of a row: of (x - mean)^2, and of the squared step from each x to the next.
std::pair<double, double> successive_differences(const Samples& samples, int row, float mean);

// The sum of a complex stream.
Complex total(const Samples& stream);

}  // namespace blindmimo
