#include "separate/stft.h"

#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "equalize/signal.h"
#include "simd/fft.h"

namespace blindmimo::separation {
namespace {

using equalize::Signal;

std::array<float, kBins> sine_window(int size, double gain) {
    std::array<float, kBins> window{};
    for (int t = 0; t < size; ++t) window[t] = float(gain * std::sin(M_PI * t / size));
    return window;
}

// Turns one row's frames back into samples, by overlap and add.
class Synthesiser {
public:
    Synthesiser(int size, std::complex<float>* samples)
        : half_(size / 2),
          fft_(Fft::of_size(size)),
          window_(sine_window(size, std::sqrt(kFrameStep) / kBins)),
          frame_(1, size),
          samples_(samples) {}

    void add(const std::complex<float>* bins) {
        float* __restrict re = frame_.re(0), * __restrict im = frame_.im(0);
        const int half = half_, *const order = fft_.places();
        for (int at = 0; at < 2 * half; ++at) {
            re[at] = bins[order[at]].real();
            im[at] = bins[order[at]].imag();
        }
        fft_.inverse(re, im);
        if (!std::exchange(is_first_, false)) {
            std::complex<float>* __restrict samples = samples_;
            for (int t = 0; t < half; ++t)
                samples[t] = tail_[t] + std::complex<float>(re[t], im[t]) * window_[t];
            samples_ += half;
        }
        for (int t = 0; t < half; ++t)
            tail_[t] = std::complex<float>(re[half + t], im[half + t]) * window_[half + t];
    }

private:
    int half_;
    const Fft& fft_;
    std::array<float, kBins> window_;
    Signal frame_;
    std::array<std::complex<float>, kFrameStep> tail_{};
    std::complex<float>* samples_;
    bool is_first_ = true;
};

}  // namespace

void analyse(const std::complex<float>* samples, int count, std::complex<float>* spectra) {
    const Fft& fft = Fft::of_size(kBins);
    const int* const order = fft.places();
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
        fft.forward(re, im);
        for (int bin = 0; bin < kBins; ++bin) spectra[bin] = {re[order[bin]], im[order[bin]]};
    }
}

void synthesise(const Spectra& spectra, int row, const float* gains, int step,
                std::complex<float>* samples) {
    const int size = kBins / step;
    Synthesiser synthesiser(size, samples);
    alignas(64) std::array<std::complex<float>, kBins> folded;
    for (int index = 0; index < spectra.frames; ++index) {
        const auto* bins = reinterpret_cast<const std::complex<float>*>(spectra.floats(row, index));
        for (int bin = 0; bin < size; ++bin) folded[bin] = bins[bin] * gains[bin];
        for (int alias = size; alias < kBins; alias += size) {
            for (int bin = 0; bin < size; ++bin)
                folded[bin] += bins[alias + bin] * gains[alias + bin];
        }
        synthesiser.add(folded.data());
    }
}

void synthesise_beams(const Spectra& weights, const Spectra& antennas,
                      std::complex<float>* samples) {
    const int beams = weights.rows / antennas.rows;
    const std::ptrdiff_t count = std::ptrdiff_t(antennas.frames - 1) * kFrameStep;
    std::vector<Synthesiser> synthesisers;
    for (int beam = 0; beam < beams; ++beam)
        synthesisers.emplace_back(kBins, samples + beam * count);
    alignas(64) std::array<std::complex<float>, kBins> bins;
    for (int frame = 0; frame < antennas.frames; ++frame) {
        for (int beam = 0; beam < beams; ++beam) {
            apply_beam(weights, beam, antennas, frame, bins.data());
            synthesisers[beam].add(bins.data());
        }
    }
}

}  // namespace blindmimo::separation
