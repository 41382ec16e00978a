#include "separate/spectra.h"

#include <algorithm>
#include <vector>

#include "simd/lanes.h"

namespace blindmimo::separation {
namespace {

constexpr int kStep = kLanes<float>;
constexpr int kFramesAtOnce = 8;  // which stay in the cache while each pair of rows reads them

// -1 for each I and 1 for each Q.
Floats signs() {
    return convert<float>(2 * (lane_index<std::int32_t>() & 1) - 1);
}

double total(const float* values, int count) {
    double result = 0;
    if (count % kStep) {
        for (int i = 0; i < count; ++i) result += values[i];
        return result;
    }
    Floats sums{};
    for (int i = 0; i < count; i += kStep) sums += load(values + i);
    return sum(sums);
}

// Each bin's a b* is the sum of its two floats in `re`, and of its two in `im`.
void add_products(const float* a, const float* b, int frames, int size, float* re, float* im) {
    const Floats sign = signs();
    for (int i = 0; i < size; i += kStep) {
        Floats straight{}, crossed{};
        for (int frame = 0; frame < frames; ++frame) {
            const Floats x = load(a + frame * size + i), y = load(b + frame * size + i);
            straight += x * y;
            crossed += x * exchanged<1>(y);
        }
        store(re + i, load(re + i) + straight);
        store(im + i, load(im + i) + sign * crossed);
    }
}

}  // namespace

void cross_spectra(const Spectra& a, const Spectra& b, int slices, int bands,
                   std::complex<double>* means) {
    const bool is_hermitian = a.values == b.values && a.rows == b.rows;
    const int size = 2 * a.bins, width = size / bands, pairs = a.rows * b.rows;
    std::vector<float> sums(2 * size * pairs);
    const auto each_pair = [&](auto action) {
        for (int i = 0; i < a.rows; ++i) {
            for (int j = is_hermitian ? i : 0; j < b.rows; ++j) {
                action(i, j, &sums[2 * size * (i * b.rows + j)]);
            }
        }
    };
    for (std::ptrdiff_t slice = 0; slice < slices; ++slice) {
        const int first = int(slice * a.frames / slices);
        const int end = int((slice + 1) * a.frames / slices);
        for (int frame = first; frame < end; frame += kFramesAtOnce) {
            each_pair([&](int i, int j, float* re) {
                add_products(a.floats(i, frame), b.floats(j, frame),
                             std::min(kFramesAtOnce, end - frame), size, re, re + size);
            });
        }
        const double scale = 2.0 / (double(end - first) * width);
        each_pair([&](int i, int j, float* re) {
            for (int band = 0; band < bands; ++band) {
                std::complex<double>* cell = means + (slice * bands + band) * pairs;
                const std::complex<double> mean(scale * total(re + band * width, width),
                                                scale * total(re + size + band * width, width));
                cell[i * b.rows + j] = mean;
                if (is_hermitian) cell[j * b.rows + i] = i == j ? mean.real() : std::conj(mean);
            }
            std::fill_n(re, 2 * size, 0.f);
        });
    }
}

void apply_beams(const Spectra& weights, const Spectra& antennas, std::complex<float>* out) {
    const int size = 2 * antennas.bins, outputs = weights.rows / antennas.rows;
    const Floats sign = signs();
    for (std::ptrdiff_t frame = 0; frame < antennas.frames; ++frame) {
        const int own = weights.frames > 1 ? int(frame) : 0;
        for (std::ptrdiff_t k = 0; k < outputs; ++k) {
            float* target = reinterpret_cast<float*>(out) + (k * antennas.frames + frame) * size;
            for (int i = 0; i < size; i += kStep) {
                Floats straight{}, crossed{};
                for (int row = 0; row < antennas.rows; ++row) {
                    const Floats w = load(weights.floats(int(k) * antennas.rows + row, own) + i);
                    const Floats x = load(antennas.floats(row, int(frame)) + i);
                    straight += w * x;
                    crossed += w * exchanged<1>(x);
                }
                const Floats re = exchanged<1>(straight), im = exchanged<1>(crossed);
                store(target + i, sign < 0 ? straight - re : crossed + im);
            }
        }
    }
}

}  // namespace blindmimo::separation
