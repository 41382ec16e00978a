// A radix-2 FFT, in place, on separate rows of I and Q. Eigen's is scalar, and far slower.
#pragma once

#include <vector>

#include "simd/lanes.h"

namespace blindmimo {

// The bins stay in bit-reversed order, which the products of a fast convolution do not mind.
class Fft {
public:
    // `size` is a power of two, from 32 on. All threads share the result.
    static const Fft& of_size(int size);

    void forward(float* re, float* im) const;
    // Undoes `forward`, but for a factor of the size.
    void inverse(float* re, float* im) const;
    // Where each bin lies, which is also the bin that lies in each place.
    const int* places() const { return places_.data(); }

private:
    explicit Fft(int size);

    template <bool Inverse, bool Narrowest>
    void stage(float* re, float* im, int half) const;

    int size_;
    // For the butterflies that span `half`, exp(-j pi t / half) is value half + t of `twiddles_`.
    // Those that lie within a vector have their factors lane by lane, in `in_vector_[half]`.
    std::vector<Complexes> twiddles_, in_vector_;
    std::vector<int> places_;
};

}  // namespace blindmimo
