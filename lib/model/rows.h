// Samples laid out for vector instructions: one padded, aligned row for each dimension.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>

namespace blindmimo {

// Memory that is aligned for the widest vector.
void* take_buffer(std::size_t bytes);
struct ReturnBuffer {
    std::size_t bytes;
    void operator()(void* data) const;
};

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
          data_(nullptr, {sizeof(T) * rows * stride_}) {
        if (rows) data_.reset(static_cast<T*>(take_buffer(data_.get_deleter().bytes)));
        for (int i = 1; count && i <= rows; ++i) std::fill_n((*this)[i] - kPadding, kPadding, T{});
    }

    int rows() const { return rows_; }
    int count() const { return count_; }
    T* operator[](int row) { return data_.get() + row * stride_; }
    const T* operator[](int row) const { return data_.get() + row * stride_; }

private:
    int rows_ = 0;
    int count_ = 0;
    std::size_t stride_ = 0;
    std::unique_ptr<T, ReturnBuffer> data_;
};

using Samples = Rows<float>;

}  // namespace blindmimo
