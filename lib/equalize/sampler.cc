#include "equalize/sampler.h"

#include <cmath>

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// The signal's power is about 1. Louder clicks could overflow the sums.
constexpr float kLoudest = 1e3f;

}  // namespace

void Sampler::read(const Input& input, int count, Signal& out, int first) {
    // Columns go by phase, so each antenna's row splits into its two.
    Samples values(1, 2 * out.rows() * count);
    Sample* const rows = reinterpret_cast<Sample*>(values[0]);
    if (phases() == 1) {
        for (int row = 0; row < out.rows(); ++row)
            input.samples.copy(row, std::llround(time), count, rows + row * count);
    } else {
        const int pad = input.bank.taps / 2 + 1;
        const int span = int(std::ceil(count * period + sps / 2)) + 2 * pad;
        Rows<double> instants(1, 2 * count);
        for (int t = 0; t < count; ++t) {
            instants[0][t] = time + period * t;
            instants[0][count + t] = instants[0][t] + sps / 2;
        }
        MatchedFilter(input.samples, std::llround(time) - pad, span, centre)
            .read(input.bank, instants[0], 2 * count, rows);
    }
    for (int row = 0; row < out.rows(); ++row) {
        float *const re = out.re(row) + first, *const im = out.im(row) + first;
        const float* const parts = values[0] + 2 * row * count;
        for (std::ptrdiff_t t = 0; t < count; ++t) {
            re[t] = parts[2 * t];
            im[t] = parts[2 * t + 1];
        }
    }
    const Floats within = lane_index<float>() * float(mixer_frequency * period);
    const auto limited = [](Floats v) { return min(max(v, splat(-kLoudest)), splat(kLoudest)); };
    for (int phase = 0; phase < phases(); ++phase) {
        for (int t = 0; t < count; t += kFloats) {
            const double instant = time + phase * sps / 2 + period * t;
            const double cycles = mixer_cycles + mixer_frequency * (instant - mixer_origin);
            const Complexes mixer =
                conj(phasors_of_cycles(within + float(cycles - std::rint(cycles))));
            for (int row = phase; row < out.rows(); row += phases()) {
                const Complexes z = get(out, row, first + t) * splat(gain);
                put(out, row, first + t, Complexes{limited(z.re), limited(z.im)} * mixer);
            }
        }
    }
    time += count * period;
}

}  // namespace blindmimo::equalize
