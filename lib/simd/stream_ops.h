// Rotations and statistics of single streams, each one real row or a pair.
#pragma once

#include <utility>
#include <vector>

#include "model/matrix.h"
#include "model/rows.h"

namespace blindmimo {

// The product of two complex streams.
Samples multiplied(const Samples& a, int stream_of_a, const Samples& b, int stream_of_b);

// Multiplies each pair of rows by the same pair of `phasors`, or by its conjugate.
void rotate(Samples& samples, const Samples& phasors, bool conjugate = false);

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

// Sums over the first `count` errors of one stream: of |e|^2, of each axis's fourth power, and of
// the square of the error as it is after a rotation that takes its symbol to the positive real
// axis. Those rotated errors are also counted and summed for each group of symbols.
struct ClusterSums {
    struct Group {
        int count;
        Complex sum;
    };
    double power, fourth;
    Complex squares;
    std::vector<Group> groups;
};
// `count` is all of them, or whole vectors. `group_of` is a padded row of numbers below `groups`.
ClusterSums cluster_sums(const Samples& errors, const Samples& symbols, int stream, bool paired,
                         int count, const std::uint8_t* group_of, int groups);

// The sum of a complex stream.
Complex total(const Samples& stream);

// Means over gain * one stream z and its nearest levels x, the odd integers within +-peak.
struct GridMoments {
    double distance;  // |gain z - x|^2
    double zx, xx;
};
// `rows` of them, from `first` on, make the stream.
GridMoments grid_moments(const Samples& streams, int first, int rows, float gain, int peak);

// The index of the point that those levels make, for each sample.
void round_to_grid(const Samples& streams, int first, int rows, float gain, int peak,
                   std::uint8_t* indices);

}  // namespace blindmimo
