// Passes over all the rows of a block: conversions, and products with matrices.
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

// Each row times one row of `weights`.
Samples weighted(const Samples& rows, const float* weights);

// The sum of the squares of `count` values.
float energy(const float* values, int count);

// gain * block.
Samples narrowed(const Block& block, double gain);

// The sources that (transmitters x count) point indices stand for.
Samples as_symbols(const std::uint8_t* indices, const Model& model, int count);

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

}  // namespace blindmimo
