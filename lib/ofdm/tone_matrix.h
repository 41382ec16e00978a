// Small complex matrices with one subcarrier to each vector lane.
#pragma once

#include "model/rows.h"
#include "ofdm/table.h"
#include "simd/lanes.h"

namespace blindmimo::ofdm {

// The subcarriers in the lanes. Spare lanes repeat the last, and are not `live`.
struct Group {
    int tones[kLanes<float>], count;
    Floats live;

    template <class T>
    Floats gather(const std::vector<T>& values) const {
        return look_up(values.data(), tones, 1);
    }
    template <class T>
    void scatter(Floats from, std::vector<T>& values) const {
        for (int lane = 0; lane < count; ++lane) values[tones[lane]] = from[lane];
    }
    float total(Floats values) const { return sum(values * live); }
};

std::vector<Group> in_groups(const Indices& tones);

class ToneMatrix {
public:
    ToneMatrix() = default;
    // Of zeros.
    ToneMatrix(int rows, int columns);
    // To be filled.
    static ToneMatrix blank(int rows, int columns);
    ToneMatrix(const ToneMatrix& other);
    ToneMatrix(ToneMatrix&&) = default;
    ToneMatrix& operator=(ToneMatrix other);
    // From and to (subcarriers, rows, columns).
    ToneMatrix(const Table<Sample>& table, const Group& group);
    void scatter(const Group& group, Table<Sample>& table) const;

    int rows() const { return rows_; }
    int columns() const { return columns_; }
    Complexes& operator()(int row, int column) { return entries_.get()[row * columns_ + column]; }
    const Complexes& operator()(int row, int column) const {
        return entries_.get()[row * columns_ + column];
    }

    ToneMatrix& add(const ToneMatrix& other, Floats gain);
    ToneMatrix& operator+=(const ToneMatrix& other) { return add(other, splat(1.f)); }
    ToneMatrix& operator-=(const ToneMatrix& other) { return add(other, splat(-1.f)); }
    ToneMatrix& operator*=(Floats gain);
    ToneMatrix& add_to_diagonal(Floats value);

    Floats trace() const;
    Floats energy(int column) const;

private:
    // From the kernels' pool, as these come and go by the hundred in each round of EM.
    using Entries = std::unique_ptr<Complexes, ReturnBuffer>;

    int size() const { return rows_ * columns_; }

    int rows_ = 0, columns_ = 0;
    Entries entries_{nullptr, {0}};
};

ToneMatrix operator*(const ToneMatrix& a, const ToneMatrix& b);
ToneMatrix adjoint(const ToneMatrix& m);
// a b'.
ToneMatrix outer(const ToneMatrix& a, const ToneMatrix& b);
// The lower triangular W for which W positive W' = I.
ToneMatrix whitener(const ToneMatrix& positive);
// Of `positive` plus `ridge` on its diagonal.
ToneMatrix inverse(ToneMatrix positive, Floats ridge);

inline Complexes operator-(Complexes a, Complexes b) {
    return {a.re - b.re, a.im - b.im};
}

inline Complexes phasor_of_cycles(Floats cycles) {
    cycles -= cycles + 0x1.8p23f - 0x1.8p23f;  // the addition rounds to a whole number
    return {sine_of_cycles(cycles + 0.25f), sine_of_cycles(cycles)};
}

// Of a positive number, to about five digits.
inline Floats logarithm(Floats v) {
    const Ints octaves = (Ints(v) >> 23) - 127;
    const Floats mantissa = Floats((Ints(v) & 0x7fffff) | 0x3f800000);
    const Floats s = (mantissa - 1.f) / (mantissa + 1.f), q = s * s;
    return convert<float>(octaves) * 0.69314718f +
           s * (2.f + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7))));
}

}  // namespace blindmimo::ofdm
