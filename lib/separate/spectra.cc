#include "separate/spectra.h"

#include <algorithm>
#include <vector>

#include "simd/lanes.h"

namespace blindmimo::separation {
namespace {

constexpr int kStep = kLanes<float>;
// The frames, and the floats of each, that stay in the cache while each pair of rows reads them.
constexpr int kFramesAtOnce = 8, kTile = 128;

// -1 for each I and 1 for each Q.
Floats signs() {
    return convert<float>(2 * (lane_index<std::int32_t>() & 1) - 1);
}

double total(const float* values, int count) {
    double result = 0;
    if (count % kStep) {
        for (int i = 0; i < count; i += 2) result += values[i] + values[i + 1];
        return result;
    }
    Floats sums{};
    for (int i = 0; i < count; i += kStep) sums += load(values + i);
    return sum(sums);
}

// Each bin's a b* is the sum of its two floats in `re`, and of its two in `im`.
// `a` and `b` are (frames, kTile).
void add_products(const float* a, const float* b, int frames, int size, float* re, float* im) {
    const Floats sign = signs();
    for (int i = 0; i < size; i += kStep) {
        Floats straight{}, crossed{};
        for (int frame = 0; frame < frames; ++frame) {
            const Floats x = load(a + frame * kTile + i), y = load(b + frame * kTile + i);
            straight += x * y;
            crossed += x * exchanged<1>(y);
        }
        store(re + i, load(re + i) + straight);
        store(im + i, load(im + i) + sign * crossed);
    }
}

// As (rows, kFramesAtOnce, kTile). In place, the frames would all compete for a few cache sets.
void copy_tile(const Spectra& spectra, int first, int frames, int at, int size, float* tile) {
    for (int row = 0; row < spectra.rows; ++row) {
        for (int frame = 0; frame < frames; ++frame) {
            const float* values = spectra.floats(row, first + frame) + at;
            float* target = tile + (row * kFramesAtOnce + frame) * kTile;
            for (int i = 0; i < size; i += kStep) store(target + i, load(values + i));
        }
    }
}

std::complex<double> mean_product(const float* a, const float* b, int size) {
    Floats straight{}, crossed{};
    for (int i = 0; i < size; i += kStep) {
        straight += load(a + i) * load(b + i);
        crossed += load(a + i) * exchanged<1>(load(b + i));
    }
    return {2.0 * sum(straight) / size, 2.0 * sum(signs() * crossed) / size};
}

}  // namespace

void cross_spectra(const Spectra& a, const Spectra& b, int slices, int bands,
                   std::complex<double>* means) {
    const bool is_hermitian = a.values == b.values && a.rows == b.rows;
    const int size = 2 * a.bins, width = size / bands, pairs = a.rows * b.rows;
    constexpr int kTileRow = kFramesAtOnce * kTile;
    std::vector<float> sums(2 * size * pairs);
    std::vector<Floats> tiles((a.rows + b.rows) * kTileRow / kStep);
    float* tile_a = reinterpret_cast<float*>(tiles.data());
    float* tile_b = tile_a + (is_hermitian ? 0 : a.rows * kTileRow);
    const auto each_pair = [&](auto action) {
        for (int i = 0; i < a.rows; ++i) {
            for (int j = is_hermitian ? i : 0; j < b.rows; ++j) {
                action(i, j, &sums[2 * size * (i * b.rows + j)]);
            }
        }
    };
    const auto put = [&](std::ptrdiff_t cell, int i, int j, std::complex<double> mean) {
        means[cell * pairs + i * b.rows + j] = mean;
        if (is_hermitian) means[cell * pairs + j * b.rows + i] = i == j ? mean.real() : conj(mean);
    };
    for (std::ptrdiff_t slice = 0; slice < slices; ++slice) {
        const int first = int(slice * a.frames / slices);
        const int end = int((slice + 1) * a.frames / slices);
        if (end == first + 1 && bands == 1) {  // its sums can stay in registers
            each_pair([&](int i, int j, float*) {
                put(slice, i, j, mean_product(a.floats(i, first), b.floats(j, first), size));
            });
            continue;
        }
        for (int frame = first; frame < end; frame += kFramesAtOnce) {
            const int frames = std::min(kFramesAtOnce, end - frame);
            for (int at = 0; at < size; at += kTile) {
                const int floats = std::min(kTile, size - at);
                copy_tile(a, frame, frames, at, floats, tile_a);
                if (!is_hermitian) copy_tile(b, frame, frames, at, floats, tile_b);
                each_pair([&](int i, int j, float* re) {
                    add_products(tile_a + i * kTileRow, tile_b + j * kTileRow, frames, floats,
                                 re + at, re + size + at);
                });
            }
        }
        const double scale = 2.0 / (double(end - first) * width);
        each_pair([&](int i, int j, float* re) {
            for (int band = 0; band < bands; ++band) {
                put(slice * bands + band, i, j,
                    {scale * total(re + band * width, width),
                     scale * total(re + size + band * width, width)});
            }
            std::fill_n(re, 2 * size, 0.f);
        });
    }
}

void band_powers(const Spectra& spectra, int bands, float* powers) {
    const int size = 2 * spectra.bins, width = size / bands;
    for (int frame = 0; frame < spectra.frames; ++frame) {
        for (int first = 0; first < size; first += std::max(width, kStep)) {
            Floats sums{};
            for (int row = 0; row < spectra.rows; ++row) {
                const float* values = spectra.floats(row, frame) + first;
                for (int i = 0; i < width; i += kStep) sums += load(values + i) * load(values + i);
            }
            sums *= 2.f / float(width);
            if (width >= kStep) {
                *powers++ = sum(sums);
            } else {  // two bands share the widest vector
                sums += exchanged<1>(sums);
                sums += exchanged<2>(sums);
                sums += exchanged<kStep / 4>(sums);
                *powers++ = sums[0];
                *powers++ = sums[kStep / 2];
            }
        }
    }
}

void apply_beam(const Spectra& weights, int beam, const Spectra& antennas, int frame,
                std::complex<float>* out) {
    const Floats sign = signs();
    const int own = weights.frames > 1 ? frame : 0;
    for (int i = 0; i < 2 * antennas.bins; i += kStep) {
        Floats straight{}, crossed{};
        for (int row = 0; row < antennas.rows; ++row) {
            const Floats w = load(weights.floats(beam * antennas.rows + row, own) + i);
            const Floats x = load(antennas.floats(row, frame) + i);
            straight += w * x;
            crossed += w * exchanged<1>(x);
        }
        const Floats re = exchanged<1>(straight), im = exchanged<1>(crossed);
        store(reinterpret_cast<float*>(out) + i, sign < 0 ? straight - re : crossed + im);
    }
}

}  // namespace blindmimo::separation
