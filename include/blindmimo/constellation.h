// The points that one transmitter sends. constellation.py works these tables out.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

namespace blindmimo {

constexpr int kMaxPoints = 256;
constexpr int kMaxBits = 8;

struct Constellation {
    // Scaled so that the nearest two are 2 apart. Distances in the kernels are in these units.
    std::vector<std::complex<float>> points;
    std::vector<std::uint8_t> labels;
    // Of a PAM or a square QAM, on each axis; otherwise 0. Such a grid lies on the odd integers,
    // and its index counts from the lowest corner, with I as the high digit.
    int levels;
    bool is_complex;
    // Rotating by 2 pi / symmetry takes point i to point rotated[i].
    int symmetry;
    std::vector<std::uint8_t> rotated;
    // The M-th power carrier detector: line_gains[|z| * kLineSteps] * (z / |z|)^harmonic.
    static constexpr int kLineSteps = 8;
    int harmonic;
    std::vector<std::complex<float>> line_gains;
    double power;
    std::complex<double> mean;

    int size() const { return points.size(); }
    int bits() const { return 32 - __builtin_clz(size() - 1); }
    // The levels on each axis of a grid that has as many points.
    double fineness() const { return is_complex ? std::sqrt(size()) : size(); }
};

}  // namespace blindmimo
