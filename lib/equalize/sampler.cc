#include "equalize/sampler.h"

#include <cmath>

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// The signal's power is about 1. Louder clicks could overflow the sums.
constexpr float kLoudest = 1e3f;

// Each antenna's `count` samples from the place `low` on; in `spare` if the input lacks some.
std::vector<const Sample*> window(const Input& input, std::int64_t low, int count,
                                  std::vector<Sample>& spare) {
    const std::int64_t first = low - input.start;
    const bool whole = first >= 0 && first + count <= input.count;
    spare.resize(whole ? 0 : std::size_t(input.antennas) * count);
    std::vector<const Sample*> rows(input.antennas);
    for (std::ptrdiff_t i = 0; i < input.antennas; ++i) {
        const Sample* const row = input.samples + i * input.stride;
        rows[i] = whole ? row + first : &spare[i * count];
        for (int t = 0; t < count && !whole; ++t)
            if (first + t >= 0 && first + t < input.count) spare[i * count + t] = row[first + t];
    }
    return rows;
}

}  // namespace

void Sampler::read(const Input& input, int count, Signal& out, int first) {
    const int pad = phases() == 1 ? 0 : input.bank.taps / 2 + 1;
    const std::int64_t low = std::llround(time) - pad;
    const int span = int(std::ceil(count * period + sps / 2)) + 2 * pad;
    std::vector<Sample> spare, filtered;
    std::vector<const Sample*> rows = window(input, low, span, spare);
    if (phases() == 2) {
        // Columns go by phase, so each antenna's row splits into its two.
        std::vector<double> instants(2 * count);
        for (int t = 0; t < count; ++t) {
            instants[t] = time - double(low) + period * t;
            instants[count + t] = instants[t] + sps / 2;
        }
        filtered.resize(std::size_t(out.rows()) * count);
        MatchedFilter(rows, span, centre, 0)
            .read(input.bank, instants.data(), 2 * count, filtered.data());
        rows.resize(out.rows());
        for (std::size_t row = 0; row < rows.size(); ++row) rows[row] = &filtered[row * count];
    }
    for (int row = 0; row < out.rows(); ++row) {
        float *const re = out.re(row) + first, *const im = out.im(row) + first;
        const float* const parts = reinterpret_cast<const float*>(rows[row]);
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
