// Passes over all the samples of a block.
#pragma once

#include <cstdint>

#include "matrix.h"
#include "rows.h"

namespace blindmimo {

// The largest magnitude in the block, or NaN if any sample is not finite.
double peak_magnitude(const Block& block);

// The mean of y y' over the block's samples, each first multiplied by `gain`.
BigMat covariance(const Block& block, double gain);

// weights * block, computed in double precision.
template <class T>
Rows<T> project(const BigMat& weights, const Block& block);

// out = weights * in.
void transform(const Mat& weights, const Samples& in, Samples& out);

// The cosine and then the sine of each row of `phase`, which is in radians.
Samples phasors(const Block& phase);

// gain * block.
Samples narrowed(const Block& block, double gain);

// Rows of level indices as the odd integers that they stand for.
Samples as_levels(const std::uint8_t* indices, const Model& model, int count);

// a b', summed over the samples.
Mat products(const Samples& a, const Samples& b);

// The sample with the largest |u . z|, and that product with its sign.
struct Extreme {
    int index;
    double value;
};
Extreme farthest_sample(const Vec& u, const Samples& samples);

double mean_fourth_power(const Samples& samples, int row);

// The turn of rows a and b that makes the sum of their fourth powers smallest.
double flattest_angle(const Samples& samples, int a, int b);

// (a, b) becomes (a cos + b sin, b cos - a sin).
void turn_rows(Samples& samples, int a, int b, float cos, float sin);

}  // namespace blindmimo
