// The plain arrays in which an OFDM frame and its fit are kept.
#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <vector>

namespace blindmimo::ofdm {

using Sample = std::complex<float>;
using Indices = std::vector<int>;

// Of up to three axes, in row-major order.
template <class T>
struct Table {
    std::array<int, 3> shape{};
    std::vector<T> values;

    Table() = default;
    Table(int count, int rows, int columns = 1, T value = {})
        : shape{count, rows, columns}, values(std::size_t(count) * rows * columns, value) {}

    std::size_t place(int k, int row, int column) const {
        return (std::size_t(k) * shape[1] + row) * shape[2] + column;
    }
    T& operator()(int k, int row = 0, int column = 0) { return values[place(k, row, column)]; }
    const T& operator()(int k, int row = 0, int column = 0) const {
        return values[place(k, row, column)];
    }
};

// 0 to count - 1.
inline Indices every(int count) {
    Indices all(count);
    for (int i = 0; i < count; ++i) all[i] = i;
    return all;
}

template <class T>
T median(std::vector<T> values) {
    const auto middle = values.begin() + values.size() / 2;
    std::nth_element(values.begin(), middle, values.end());
    return values.size() % 2 ? *middle : (*middle + *std::max_element(values.begin(), middle)) / 2;
}

}  // namespace blindmimo::ofdm
