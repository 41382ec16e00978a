// What the equaliser computes with: rows of complex samples, and MIMO FIR filters.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace blindmimo::equalize {

using Sample = std::complex<float>;

constexpr int kCell = 16;  // symbols; also the widest vector, in floats
constexpr int kMaxStreams = 8;
constexpr double kTwoPi = 6.283185307179586;

constexpr int whole_cells(int count) {
    return (count + kCell - 1) / kCell * kCell;
}

// Aligns to a cell within a plain allocation. glibc's own aligned ones are several times slower.
template <class T>
struct CellAllocator {
    using value_type = T;
    static constexpr std::size_t kBytes = kCell * sizeof(float);

    CellAllocator() = default;
    template <class Other>
    CellAllocator(CellAllocator<Other>) {}

    // The byte before the values tells how far they were moved.
    T* allocate(std::size_t count) {
        auto* const raw = new unsigned char[count * sizeof(T) + kBytes];
        const std::size_t moved = kBytes - reinterpret_cast<std::uintptr_t>(raw) % kBytes;
        raw[moved - 1] = static_cast<unsigned char>(moved);
        return reinterpret_cast<T*>(raw + moved);
    }
    void deallocate(T* values, std::size_t) {
        auto* const bytes = reinterpret_cast<unsigned char*>(values);
        delete[] (bytes - bytes[-1]);
    }
    bool operator==(CellAllocator) const { return true; }
    bool operator!=(CellAllocator) const { return false; }
};

// Real rows. Each has `margin` zeros before and after it, so that filters may read past its ends.
class Reals {
public:
    Reals() = default;
    Reals(int rows, int count, int margin = 0)
        : rows_(rows),
          count_(count),
          margin_(whole_cells(margin)),
          stride_(whole_cells(count) + 2 * margin_ + kCell),
          values_(rows * stride_ + kCell) {}

    int rows() const { return rows_; }
    int count() const { return count_; }
    float* operator[](int row) { return values_.data() + row * stride_ + margin_; }
    const float* operator[](int row) const { return values_.data() + row * stride_ + margin_; }

private:
    int rows_ = 0, count_ = 0, margin_ = 0;
    std::ptrdiff_t stride_ = 0;
    std::vector<float, CellAllocator<float>> values_;
};

// Complex rows, with their real and imaginary parts apart.
class Signal {
public:
    Signal() = default;
    Signal(int rows, int count, int margin = 0) : parts_(2 * rows, count, margin) {}

    int rows() const { return parts_.rows() / 2; }
    int count() const { return parts_.count(); }
    float* re(int row) { return parts_[2 * row]; }
    float* im(int row) { return parts_[2 * row + 1]; }
    const float* re(int row) const { return parts_[2 * row]; }
    const float* im(int row) const { return parts_[2 * row + 1]; }

    Sample at(int row, int t) const { return {re(row)[t], im(row)[t]}; }
    void set(int row, int t, Sample value) {
        re(row)[t] = value.real();
        im(row)[t] = value.imag();
    }

    // `count` columns from `first` on.
    Signal part(int first, int count, int margin = 0) const {
        Signal out(rows(), count, margin);
        for (int i = 0; i < parts_.rows(); ++i)
            std::copy_n(parts_[i] + first, count, out.parts_[i]);
        return out;
    }

private:
    Reals parts_;
};

// A channel's taps are centred: tap length / 2 has no delay. With a length of 1 it is a matrix.
struct Taps {
    int outputs = 0, inputs = 0, length = 0;
    std::vector<Sample> values;

    Taps() = default;
    Taps(int outputs, int inputs, int length = 1)
        : outputs(outputs), inputs(inputs), length(length), values(outputs * inputs * length) {}

    Sample& operator()(int output, int input, int tap = 0) {
        return values[(output * inputs + input) * length + tap];
    }
    const Sample& operator()(int output, int input, int tap = 0) const {
        return values[(output * inputs + input) * length + tap];
    }

    void add(const Taps& other, float gain) {
        for (std::size_t i = 0; i < values.size(); ++i) values[i] += gain * other.values[i];
    }
};

}  // namespace blindmimo::equalize
