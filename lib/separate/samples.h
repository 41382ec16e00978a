// The antennas' samples, and spans of them.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>

namespace blindmimo::separation {

using Complex = std::complex<double>;
using Sample = std::complex<float>;

constexpr int kMaxAntennas = 8;

// std::norm may go by way of a square root.
inline float power(Sample z) {
    return z.real() * z.real() + z.imag() * z.imag();
}

struct Span {
    int start, end;

    int length() const { return end - start; }
};

// Its length is negative if they are apart.
inline Span overlap(Span a, Span b) {
    return {std::max(a.start, b.start), std::min(a.end, b.end)};
}

inline Span hull(Span a, Span b) {
    return {std::min(a.start, b.start), std::max(a.end, b.end)};
}

// The span with a margin on each side, as far as there are samples.
inline Span widened(Span span, int margin, int count) {
    return {span.start - std::min(margin, span.start),
            span.end + std::min(margin, count - span.end)};
}

// One row for each antenna.
struct Samples {
    const Sample* data;
    int antennas, count;
    std::ptrdiff_t stride = count;

    const Sample* row(int antenna) const { return data + antenna * stride; }
    Samples within(Span span) const { return {data + span.start, antennas, span.length(), stride}; }
};

}  // namespace blindmimo::separation
