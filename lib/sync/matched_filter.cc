#include "sync/matched_filter.h"

#include <cmath>

#include "simd/lane_sums.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;
constexpr float kHeadroom = 0.25f;     // for the sum of many antennas at the largest level
constexpr double kRounder = 0x1.8p52;  // adding it rounds to a whole number

float fraction_of(double cycles) {
    return float(cycles - (cycles + kRounder - kRounder));
}

// Rotates one vector of each antenna's (re, im) rows by fractions of a cycle.
void rotate(Samples& parts, int at, Floats fraction) {
    const Floats cos = sine_of_cycles(fraction + 0.25f), sin = sine_of_cycles(fraction);
    for (int row = 0; row < parts.rows(); row += 2) {
        const Floats re = load(parts[row] + at), im = load(parts[row + 1] + at);
        store(parts[row] + at, re * cos - im * sin);
        store(parts[row + 1] + at, re * sin + im * cos);
    }
}

}  // namespace

MatchedFilter::MatchedFilter(const std::vector<const std::complex<float>*>& rows, int count,
                             double centre, std::int64_t start)
    : centre_(centre), start_(double(start)), mixed_(2 * int(rows.size()), count) {
    for (int antenna = 0; antenna < antennas(); ++antenna) {
        float *const re = mixed_[2 * antenna], *const im = mixed_[2 * antenna + 1];
        const float* const parts = reinterpret_cast<const float*>(rows[antenna]);
        for (std::ptrdiff_t i = 0; i < count; ++i) re[i] = parts[2 * i], im[i] = parts[2 * i + 1];
    }
    const Floats within = lane_index<float>() * float(-centre);
    for (int at = 0; centre != 0 && at < count; at += kFloats) {
        const Floats cycles = within + fraction_of(-centre * (start_ + at));
        rotate(mixed_, at, cycles - (cycles + 0x1.8p23f - 0x1.8p23f));
    }
}

void MatchedFilter::filter(const FilterBank& bank, const double* instants, Samples& out,
                           int at) const {
    int first[kFloats], phase[kFloats];
    for (int i = 0; i < kFloats; i += kLanes<double>) {
        // Split before `start_` is taken off, so that it changes no rounding.
        const auto some = load(instants + i), nearest = some + kRounder - kRounder;
        const auto whole = nearest > some ? nearest - 1 : nearest;
        const auto firsts = convert<int>(whole - start_) + (1 - bank.taps / 2);
        const auto phases =
            convert<int>((some - whole) * double(bank.phases - 1) + 0.5) * bank.taps;
        std::memcpy(first + i, &firsts, sizeof firsts);
        std::memcpy(phase + i, &phases, sizeof phases);
    }
    with_constant(bank.taps / kFloats, [&](auto vectors) {
        for (int row = 0; row < mixed_.rows(); row += 2) {
            const float *const in_re = mixed_[row], *const in_im = mixed_[row + 1];
            const Complexes sums = sum_each<kFloats>([&](int i) __attribute__((always_inline)) {
                Complexes total{};
                for (int t = 0; t < vectors * kFloats; t += kFloats) {
                    const Floats taps = load(bank.rows + phase[i] + t);
                    total.re += taps * load(in_re + first[i] + t);
                    total.im += taps * load(in_im + first[i] + t);
                }
                return total;
            });
            store(out[row] + at, sums.re);
            store(out[row + 1] + at, sums.im);
        }
    });
}

void MatchedFilter::read(const FilterBank& bank, const double* instants, int count,
                         std::complex<float>* out) const {
    Samples parts(mixed_.rows(), kFloats);
    for (int at = 0; at < count; at += kFloats) {
        const int size = std::min(kFloats, count - at);
        double some[kFloats];
        std::fill(std::copy_n(instants + at, size, some), some + kFloats, instants[at]);
        filter(bank, some, parts, 0);
        if (centre_ != 0) {
            Floats fraction{};
            for (int i = 0; i < kFloats; ++i) fraction[i] = fraction_of(centre_ * some[i]);
            rotate(parts, 0, fraction);
        }
        for (std::ptrdiff_t antenna = 0; antenna < antennas(); ++antenna) {
            const float *const re = parts[2 * antenna], *const im = parts[2 * antenna + 1];
            float* const values = reinterpret_cast<float*>(out + antenna * count + at);
            for (int i = 0; i < size; ++i) values[2 * i] = re[i], values[2 * i + 1] = im[i];
        }
    }
}

void MatchedFilter::measure(const FilterBank& bank, const Grid& grid, std::int64_t first, int cells,
                            Ripple* out) const {
    const int count = grid.looks * grid.symbols;
    // One more than there are looks, and zero, so that the last look has no successor.
    Samples parts(mixed_.rows(), count + 1), phasors(2, count);
    for (int row = 0; row < parts.rows(); ++row) parts[row][count] = 0;
    for (int i = 0; i < count; ++i) {
        const float cycles = fraction_of(double(i) / grid.looks);
        phasors[0][i] = sine_of_cycles(splat(cycles + 0.25f))[0];
        phasors[1][i] = sine_of_cycles(splat(-cycles))[0];
    }
    for (int cell = 0; cell < cells; ++cell) {
        const double begin = grid.origin + double(first + cell) * grid.symbols * grid.sps;
        for (int at = 0; at < count; at += kFloats) {
            double instants[kFloats];
            for (int i = 0; i < kFloats; ++i)
                instants[i] = begin + (at + i) * (grid.sps / grid.looks);
            filter(bank, instants, parts, at);
        }
        Floats power{};
        Complexes beat{}, turn{};
        for (int row = 0; row < parts.rows(); row += 2) {
            const float *const re = parts[row], *const im = parts[row + 1];
            for (int at = 0; at < count; at += kFloats) {
                const Complexes look = Complexes{load(re + at), load(im + at)} * splat(kHeadroom),
                                next = Complexes{load(re + at + 1), load(im + at + 1)} *
                                       splat(kHeadroom);
                power += norm(look);
                beat = beat + Complexes{load(phasors[0] + at), load(phasors[1] + at)} * norm(look);
                turn = turn + next * conj(look);
            }
        }
        out[cell] = {sum(power), {sum(beat.re), sum(beat.im)}, {sum(turn.re), sum(turn.im)}};
    }
}

}  // namespace blindmimo
