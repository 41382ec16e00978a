// Samples laid out for vector instructions: one padded, aligned row for each dimension.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>

namespace blindmimo {

// The padding past count() is always zero, so sums may run over whole vectors.
template <class T>
class Rows {
public:
    static constexpr int kPadding = 16;  // the widest vector, in floats

    Rows() = default;
    Rows(int rows, int count)
        : rows_(rows),
          count_(count),
          stride_((count + kPadding - 1) / kPadding * kPadding),
          data_(static_cast<T*>(::operator new(sizeof(T) * rows * stride_, kAlignment))) {
        for (int i = 0; i < rows; ++i) std::fill((*this)[i] + count, (*this)[i] + stride_, T{});
    }

    int rows() const { return rows_; }
    int count() const { return count_; }
    T* operator[](int row) { return data_.get() + row * stride_; }
    const T* operator[](int row) const { return data_.get() + row * stride_; }

private:
    static constexpr std::align_val_t kAlignment{64};
    struct Release {
        void operator()(T* data) const { ::operator delete(data, kAlignment); }
    };

    int rows_ = 0;
    int count_ = 0;
    std::size_t stride_ = 0;
    std::unique_ptr<T, Release> data_;
};

using Samples = Rows<float>;

}  // namespace blindmimo
