#include "blindmimo/matched_filter.h"

#include <cmath>

#include "rows.h"
#include "simd/lanes.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

// Turns each (re, im) of two padded rows by cycles(index).
template <class Cycles>
void turn(Samples& parts, Cycles cycles) {
    constexpr double kRounder = 0x1.8p52;
    for (int at = 0; at < parts.count(); at += kFloats) {
        float fractions[kFloats] = {};
        for (int i = 0; i < std::min(kFloats, parts.count() - at); ++i) {
            const double whole = cycles(at + i);
            fractions[i] = float(whole - (whole + kRounder - kRounder));
        }
        const Floats fraction = load(fractions);
        const Floats cos = sine_of_cycles(fraction + 0.25f), sin = sine_of_cycles(fraction);
        const Floats re = load(parts[0] + at), im = load(parts[1] + at);
        store(parts[0] + at, re * cos - im * sin);
        store(parts[1] + at, re * sin + im * cos);
    }
}

}  // namespace

void matched_filter(const std::complex<float>* samples, int count, std::complex<float> dc,
                    const FilterBank& bank, double centre, const double* instants, int outputs,
                    std::complex<float>* out) {
    Samples mixed(2, count), filtered(2, outputs);
    float *const re = mixed[0], *const im = mixed[1];
    for (int i = 0; i < count; ++i) {
        re[i] = samples[i].real() - dc.real();
        im[i] = samples[i].imag() - dc.imag();
    }
    turn(mixed, [centre](int i) { return -centre * i; });
    for (int i = 0; i < outputs; ++i) {
        const int whole = int(instants[i]), first = whole + 1 - bank.taps / 2;
        const int phase = int((instants[i] - whole) * (bank.phases - 1) + 0.5);
        const float* const taps = bank.rows + std::ptrdiff_t(phase) * bank.taps;
        Floats total_re{}, total_im{};
        for (int t = 0; t < bank.taps; t += kFloats) {
            total_re += load(taps + t) * load(re + first + t);
            total_im += load(taps + t) * load(im + first + t);
        }
        filtered[0][i] = sum(total_re);
        filtered[1][i] = sum(total_im);
    }
    turn(filtered, [&](int i) { return centre * instants[i]; });
    for (int i = 0; i < outputs; ++i) out[i] = {filtered[0][i], filtered[1][i]};
}

}  // namespace blindmimo
