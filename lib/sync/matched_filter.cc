#include "sync/matched_filter.h"

#include <cmath>

#include "simd/lanes.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

float fraction_of(double cycles) {
    constexpr double kRounder = 0x1.8p52;
    return float(cycles - (cycles + kRounder - kRounder));
}

// Rotates one vector of (re, im) rows by fractions of a cycle.
void rotate(Samples& parts, int at, Floats fraction) {
    const Floats cos = sine_of_cycles(fraction + 0.25f), sin = sine_of_cycles(fraction);
    const Floats re = load(parts[0] + at), im = load(parts[1] + at);
    store(parts[0] + at, re * cos - im * sin);
    store(parts[1] + at, re * sin + im * cos);
}

// Lane i of the result is the sum of v[i]'s lanes. It takes far fewer steps than one at a time.
template <int Count = kFloats>
[[gnu::always_inline]] inline Floats sum_each(const Floats* v) {
    if constexpr (Count == 1) {
        return v[0];
    } else {
        const Floats a = sum_each<Count / 2>(v), b = sum_each<Count / 2>(v + Count / 2);
        const auto upper = (lane_index<std::int32_t>() & Count / 2) != 0;
        const Floats mine = upper ? b : a, other = upper ? a : b;
        return mine + exchanged<Count / 2>(other);
    }
}

}  // namespace

MatchedFilter::MatchedFilter(const std::complex<float>* samples, int count, std::complex<float> dc,
                             double centre)
    : centre_(centre), mixed_(2, count) {
    float *const re = mixed_[0], *const im = mixed_[1];
    const float* const parts = reinterpret_cast<const float*>(samples);
    for (std::ptrdiff_t i = 0; i < count; ++i) {
        re[i] = parts[2 * i] - dc.real();
        im[i] = parts[2 * i + 1] - dc.imag();
    }
    const Floats within = lane_index<float>() * float(-centre);
    for (int at = 0; at < count; at += kFloats) {
        const Floats cycles = within + fraction_of(-centre * at);
        rotate(mixed_, at, cycles - (cycles + 0x1.8p23f - 0x1.8p23f));
    }
}

template <class Instant>
Samples MatchedFilter::filtered(const FilterBank& bank, int count, Instant instant) const {
    Samples out(2, count);
    for (int at = 0; at < count; at += kFloats) {
        int first[kFloats], row[kFloats];
        for (int i = 0; i < kFloats; ++i) {
            const double place = instant(std::min(at + i, count - 1));
            first[i] = int(place) + 1 - bank.taps / 2;
            row[i] = int((place - int(place)) * (bank.phases - 1) + 0.5) * bank.taps;
        }
        Floats re[kFloats], im[kFloats];
        for (int i = 0; i < kFloats; ++i) {
            Floats total_re{}, total_im{};
            for (int t = 0; t < bank.taps; t += kFloats) {
                const Floats taps = load(bank.rows + row[i] + t);
                total_re += taps * load(mixed_[0] + first[i] + t);
                total_im += taps * load(mixed_[1] + first[i] + t);
            }
            re[i] = total_re;
            im[i] = total_im;
        }
        store(out[0] + at, sum_each(re));
        store(out[1] + at, sum_each(im));
    }
    return out;
}

void MatchedFilter::read(const FilterBank& bank, const double* instants, int count,
                         std::complex<float>* out) const {
    Samples parts = filtered(bank, count, [instants](int i) { return instants[i]; });
    for (int at = 0; at < count; at += kFloats) {
        Floats fraction{};
        for (int i = 0; i < std::min(kFloats, count - at); ++i)
            fraction[i] = fraction_of(centre_ * instants[at + i]);
        rotate(parts, at, fraction);
    }
    for (int i = 0; i < count; ++i) out[i] = {parts[0][i], parts[1][i]};
}

void MatchedFilter::measure(const FilterBank& bank, double first, double sps, int cells,
                            int symbols, Ripple* out) const {
    const int looks = 4 * symbols;
    const Samples parts =
        filtered(bank, cells * looks + 2, [=](int i) { return first + i * (sps / 4); });
    const float *re = parts[0], *im = parts[1];
    for (int cell = 0; cell < cells; ++cell, re += looks, im += looks) {
        Floats power{}, turn_re{}, turn_im{};
        for (int at = 0; at < looks; at += kFloats) {
            const Floats a = load(re + at), b = load(im + at), c = load(re + at + 2),
                         d = load(im + at + 2);
            power += a * a + b * b;
            turn_re += c * a + d * b;
            turn_im += d * a - c * b;
        }
        double quarters[4] = {};
        for (int i = 0; i < kFloats; ++i) quarters[i % 4] += power[i];
        out[cell] = {sum(power),
                     {quarters[0] - quarters[2], quarters[3] - quarters[1]},
                     {sum(turn_re), sum(turn_im)}};
    }
}

}  // namespace blindmimo
