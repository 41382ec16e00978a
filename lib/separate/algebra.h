// Vectors and Hermitian matrices over a few antennas, with one antenna to a lane.
// They are double: a burst 60 dB up leaves a float no digits for the noise.
#pragma once

#include <algorithm>
#include <complex>

#include "separate/bursts.h"
#include "simd/lanes.h"

namespace blindmimo::separation {

using Doubles = Lanes<double>;

// Zero beyond the last antenna.
class Vector {
public:
    Complex operator[](int i) const {
        return {re_[i / kWidth][i % kWidth], im_[i / kWidth][i % kWidth]};
    }

    void set(int i, Complex z) {
        re_[i / kWidth][i % kWidth] = z.real();
        im_[i / kWidth][i % kWidth] = z.imag();
    }

    // Adds gain * v.
    void add(const Vector& v, Complex gain) {
        for (int p = 0; p < kParts; ++p) {
            const Doubles re = v.re_[p] * gain.real() - v.im_[p] * gain.imag();
            const Doubles im = v.im_[p] * gain.real() + v.re_[p] * gain.imag();
            re_[p] += re;
            im_[p] += im;
        }
    }

    void add(const Vector& v, double gain) {
        for (int p = 0; p < kParts; ++p) {
            re_[p] += v.re_[p] * gain;
            im_[p] += v.im_[p] * gain;
        }
    }

    template <class Gain>
    Vector operator*(Gain gain) const {
        Vector result = zero();
        result.add(*this, gain);
        return result;
    }

    // a^H b
    friend Complex dot(const Vector& a, const Vector& b) {
        Doubles re{}, im{};
        for (int p = 0; p < kParts; ++p) {
            re += a.re_[p] * b.re_[p] + a.im_[p] * b.im_[p];
            im += a.re_[p] * b.im_[p] - a.im_[p] * b.re_[p];
        }
        return {sum(re), sum(im)};
    }

    static Vector zero() { return Vector{}; }

    // Column i of the identity. Writing one lane would stall the next read of them all.
    static Vector unit(int i) {
        Vector v = zero();
        for (int p = 0; p < kParts; ++p) {
            v.re_[p] = lane_index<double>() == double(i - p * kWidth) ? splat(1.0) : Doubles{};
        }
        return v;
    }

private:
    static constexpr int kWidth = kLanes<double>;
    static constexpr int kParts = kMaxAntennas / kWidth;
    Doubles re_[kParts], im_[kParts];
};

class Matrix {
public:
    // A multiple of the identity.
    Matrix(int size, double diagonal) : size_(size) {
        for (int j = 0; j < size; ++j) columns_[j] = Vector::unit(j) * diagonal;
    }
    Matrix(const Matrix& other) { *this = other; }
    Matrix& operator=(const Matrix& other) {
        size_ = other.size_;
        for (int j = 0; j < size_; ++j) columns_[j] = other.columns_[j];
        return *this;
    }

    int size() const { return size_; }
    const Vector& column(int j) const { return columns_[j]; }
    Vector& column(int j) { return columns_[j]; }

    // Adds gain * m.
    void add(const Matrix& m, double gain) {
        for (int j = 0; j < size_; ++j) columns_[j].add(m.columns_[j], gain);
    }

    // Adds gain * v v^H.
    void add_outer(const Vector& v, double gain = 1) {
        for (int j = 0; j < size_; ++j) columns_[j].add(v, gain * std::conj(v[j]));
    }

    void scale(double gain) {
        for (int j = 0; j < size_; ++j) columns_[j] = columns_[j] * gain;
    }

    Vector operator*(const Vector& v) const {
        Vector result = Vector::zero();
        for (int j = 0; j < size_; ++j) result.add(columns_[j], v[j]);
        return result;
    }

    // Gauss-Jordan in place, for a positive definite matrix. Returns the determinant that it had.
    double invert() {
        double determinant = 1;
        for (int k = 0; k < size_; ++k) {
            const double pivot = columns_[k][k].real();
            const Vector unit = Vector::unit(k);
            Vector step = columns_[k];
            step.add(unit, -columns_[k][k]);
            step.add(unit, -1.0);
            step = step * (1 / pivot);
            columns_[k] = unit;
            for (int j = 0; j < size_; ++j) {
                const Complex entry = columns_[j][k];
                // In two steps, so that the pivot's row keeps its digits however large the pivot.
                columns_[j].add(unit, -entry);
                columns_[j].add(step, -entry);
            }
            determinant *= pivot;
        }
        return determinant;
    }

    // The trace of a b.
    friend double trace(const Matrix& a, const Matrix& b) {
        double total = 0;
        for (int j = 0; j < a.size_; ++j) total += dot(a.columns_[j], b.columns_[j]).real();
        return total;
    }

private:
    int size_;
    Vector columns_[kMaxAntennas];
};

inline Matrix inverse(Matrix m) {
    m.invert();
    return m;
}

}  // namespace blindmimo::separation
