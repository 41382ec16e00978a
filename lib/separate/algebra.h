// Vectors and Hermitian matrices over a few antennas, with one antenna to a lane.
// They are double: a burst 60 dB up leaves a float no digits for the noise.
#pragma once

#include "separate/samples.h"
#include "simd/lanes.h"

namespace blindmimo::separation {

using Doubles = Lanes<double>;

// Zero beyond the last antenna.
class Vector {
public:
    Complex operator[](int i) const {
        return {re_[i / kWidth][i % kWidth], im_[i / kWidth][i % kWidth]};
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

    // Column i of the identity. Entries are set by adding these: writing one lane would stall a
    // read.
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
    void add_outer(const Vector& v, double gain) {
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

inline double power(const Vector& v) {
    return dot(v, v).real();
}

// Of a positive definite matrix, by Gauss-Jordan elimination in place.
inline Matrix inverse(Matrix m) {
    for (int k = 0; k < m.size(); ++k) {
        const Vector unit = Vector::unit(k);
        const Complex pivot = m.column(k)[k];
        // Row k is cleared before it is filled, so that it keeps its digits under a large pivot.
        Vector step = m.column(k);
        step.add(unit, -pivot);
        step.add(unit, -1.0);
        step = step * (1 / pivot.real());
        m.column(k) = unit;
        for (int j = 0; j < m.size(); ++j) {
            const Complex entry = m.column(j)[k];
            m.column(j).add(unit, -entry);
            m.column(j).add(step, -entry);
        }
    }
    return m;
}

// Adds a source to the covariance whose inverse is `precision`, by the Sherman-Morrison formula.
// Returns the factor by which the covariance's determinant grows.
inline double add_source(Matrix& precision, const Vector& channel) {
    const Vector matched = precision * channel;
    const double growth = 1 + dot(channel, matched).real();
    precision.add_outer(matched, -1 / growth);
    return growth;
}

}  // namespace blindmimo::separation
