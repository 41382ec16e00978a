#include "separate/stft.h"

#include <array>
#include <cmath>

#include "equalize/fft.h"

namespace blindmimo::separation {
namespace {

using equalize::Signal;
using Order = std::array<int, kBins>;

// Where an FFT of that size leaves each bin.
Order bit_reversed(int size) {
    Order order{};
    for (int bin = 1; bin < size; ++bin) order[bin] = order[bin / 2] / 2 + bin % 2 * size / 2;
    return order;
}

std::array<float, kBins> sine_window(int size, double gain) {
    std::array<float, kBins> window{};
    for (int t = 0; t < size; ++t) window[t] = float(gain * std::sin(M_PI * t / size));
    return window;
}

}  // namespace

void analyse(const std::complex<float>* samples, int count, std::complex<float>* spectra) {
    static const Order order = bit_reversed(kBins);
    static const auto window = sine_window(kBins, 1 / std::sqrt(kFrameStep));
    Signal frame(1, kBins);
    float* __restrict re = frame.re(0), * __restrict im = frame.im(0);
    for (int start = -kFrameStep; start < count; start += kFrameStep, spectra += kBins) {
        const int first = std::max(-start, 0), end = std::min(kBins, count - start);
        if (end - first < kBins) {
            std::fill_n(re, kBins, 0.f);
            std::fill_n(im, kBins, 0.f);
        }
        for (int t = first; t < end; ++t) {
            re[t] = samples[start + t].real() * window[t];
            im[t] = samples[start + t].imag() * window[t];
        }
        equalize::fft(frame);
        for (int bin = 0; bin < kBins; ++bin) spectra[bin] = {re[order[bin]], im[order[bin]]};
    }
}

void synthesise(const Spectra& spectra, int row, const float* gains, int step,
                std::complex<float>* samples) {
    const int size = kBins / step, half = size / 2;
    const Order order = bit_reversed(size);
    const auto window = sine_window(size, std::sqrt(kFrameStep) / kBins);
    Signal frame(1, size);
    float* __restrict re = frame.re(0), * __restrict im = frame.im(0);
    std::array<std::complex<float>, kBins> folded, tail{};
    for (int index = 0; index < spectra.frames; ++index) {
        const auto* bins = reinterpret_cast<const std::complex<float>*>(spectra.floats(row, index));
        for (int bin = 0; bin < size; ++bin) folded[bin] = bins[bin] * gains[bin];
        for (int alias = size; alias < kBins; alias += size) {
            for (int bin = 0; bin < size; ++bin)
                folded[bin] += bins[alias + bin] * gains[alias + bin];
        }
        for (int at = 0; at < size; ++at) {
            re[at] = folded[order[at]].real();
            im[at] = folded[order[at]].imag();
        }
        equalize::inverse_fft(frame);
        if (index) {
            for (int t = 0; t < half; ++t)
                samples[t] = tail[t] + std::complex<float>(re[t], im[t]) * window[t];
            samples += half;
        }
        for (int t = 0; t < half; ++t)
            tail[t] = std::complex<float>(re[half + t], im[half + t]) * window[half + t];
    }
}

}  // namespace blindmimo::separation
