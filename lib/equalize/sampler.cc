#include "equalize/sampler.h"

#include <cmath>

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// The signal's power is about 1. Louder clicks could overflow the sums.
constexpr float kLoudest = 1e3f;

// Points at `count` samples from the place `low` on, in `spare` if the input lacks some of them.
const Sample* window(const Input& input, int antenna, std::int64_t low, int count,
                     std::vector<Sample>& spare) {
    const Sample* const row = input.samples + std::ptrdiff_t(antenna) * input.count;
    const std::int64_t first = low - input.start;
    if (first >= 0 && first + count <= input.count) return row + first;
    spare.assign(count, 0);
    for (std::int64_t t = std::max<std::int64_t>(-first, 0); t < count && first + t < input.count;
         ++t)
        spare[t] = row[first + t];
    return spare.data();
}

}  // namespace

void Sampler::read(const Input& input, int count, Signal& out, int first) {
    const int pad = phases() == 1 ? 0 : input.bank.taps / 2 + 1;
    const std::int64_t low = std::llround(time) - pad;
    const int span = int(std::ceil(count * period + sps / 2)) + 2 * pad;
    std::vector<double> instants(phases() * count);
    for (int phase = 0; phase < phases(); ++phase) {
        const double start = time - double(low) + phase * sps / 2;
        for (int t = 0; t < count; ++t) instants[phase * count + t] = start + period * t;
    }
    std::vector<Sample> spare, filtered(instants.size());
    for (int antenna = 0; antenna < input.antennas; ++antenna) {
        const Sample* values = window(input, antenna, low, span, spare);
        if (phases() == 2) {
            MatchedFilter({values}, span, centre, 0)
                .read(input.bank, instants.data(), 2 * count, filtered.data());
            values = filtered.data();
        }
        for (int phase = 0; phase < phases(); ++phase) {
            const int row = antenna * phases() + phase;
            float *const re = out.re(row) + first, *const im = out.im(row) + first;
            const float* const parts = reinterpret_cast<const float*>(values + phase * count);
            for (std::ptrdiff_t t = 0; t < count; ++t)
                re[t] = parts[2 * t], im[t] = parts[2 * t + 1];
        }
    }
    const Floats within = lane_index<float>() * float(mixer_frequency * period);
    const auto limited = [](Floats v) { return min(max(v, splat(-kLoudest)), splat(kLoudest)); };
    for (int phase = 0; phase < phases(); ++phase) {
        for (int t = 0; t < count; t += kFloats) {
            const double instant = time + phase * sps / 2 + period * t;
            const double cycles = mixer_cycles + mixer_frequency * (instant - mixer_origin);
            const Complexes mixer = conj(phasors(within + float(cycles - std::rint(cycles))));
            for (int row = phase; row < out.rows(); row += phases()) {
                const Complexes z = get(out, row, first + t) * splat(gain);
                put(out, row, first + t, Complexes{limited(z.re), limited(z.im)} * mixer);
            }
        }
    }
    time += count * period;
}

}  // namespace blindmimo::equalize
