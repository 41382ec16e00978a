#include "sync/matched_filter.h"

#include <array>
#include <cmath>

#include "simd/lane_sums.h"

namespace blindmimo {
namespace {

using Sample = std::complex<float>;
using Doubles = Lanes<double>;

// I and Q alternate in the lanes, so a vector holds as many samples as it would doubles.
constexpr int kFloats = kLanes<float>, kSamplesInVector = kLanes<double>;
constexpr float kHeadroom = 0.25f;  // for the sum of many antennas at the largest level

Doubles nearest_whole(Doubles v) {
    return v + 0x1.8p52 - 0x1.8p52;
}

Floats i_and_q(Floats i, Floats q) {
    return (lane_index<std::int32_t>() & 1) != 0 ? q : i;
}

// exp(2 pi j cycles) for each sample of a vector.
struct Phasors {
    Floats cos, sin;  // each twice, and the sine with the sign that it has in a product

    explicit Phasors(Doubles cycles) {
        // Each fraction of a cycle goes to both halves of its double's place.
        const auto fraction = convert<float>(cycles - nearest_whole(cycles));
        const auto bits =
            convert<std::uint64_t>(VectorOf<std::uint32_t, kVectorBytes / 2>::type(fraction));
        const Floats both =
            sine_of_cycles(Floats(bits | bits << 32) + i_and_q(splat(0.25f), Floats{}));
        cos = i_and_q(both, exchanged<1>(both));
        sin = i_and_q(-exchanged<1>(both), both);
    }

    Floats times(Floats z) const { return z * cos + exchanged<1>(z) * sin; }
};

// A bank's rows with each tap twice, for I and Q, and a vector of zeros on each side. So the taps
// can slide under whole vectors of samples, which load twice as fast as those across a cache line.
// A steady clock needs few of the rows, so each is laid out when it is first asked for.
class PaddedBank {
public:
    explicit PaddedBank(const FilterBank& bank)
        : bank_(bank),
          pitch_(2 * bank.taps + 2 * kFloats),
          rows_(1, bank.phases * pitch_),
          is_ready_(bank.phases) {}

    int taps() const { return bank_.taps; }
    int phases() const { return bank_.phases; }
    int pitch() const { return pitch_; }
    // Of the first row's first tap.
    const float* data() const { return rows_[0] + kFloats; }

    void prepare(const int* phases, int count) {
        std::uint8_t are_ready = true;
        for (int at = 0; at < count; at += kSamplesInVector)
            for (int i = 0; i < kSamplesInVector; ++i) are_ready &= is_ready_[phases[at + i]];
        for (int i = 0; !are_ready && i < count; ++i)
            if (!is_ready_[phases[i]]) lay_out(phases[i]);
    }

private:
    void lay_out(int phase) {
        float* __restrict const first = rows_[0] + phase * pitch_ + kFloats;
        const float* const taps = bank_.rows + phase * bank_.taps;
        store(first - kFloats, Floats{});
        for (std::ptrdiff_t t = 0; t < bank_.taps; ++t) first[2 * t] = first[2 * t + 1] = taps[t];
        store(first + 2 * bank_.taps, Floats{});
        is_ready_[phase] = true;
    }

    FilterBank bank_;
    int pitch_;
    Samples rows_;
    std::vector<std::uint8_t> is_ready_;
};

// One level of the tree that sums the samples of several vectors, as in `sum_each`.
template <int Level>
[[gnu::always_inline]] inline Floats add_pairs(Floats a, Floats b) {
#if defined(__AVX512F__)
    if (Level == 2) return _mm512_shuffle_ps(a, b, 0x44) + _mm512_shuffle_ps(a, b, 0xee);
    return _mm512_maskz_shuffle_f32x4(0xffff, a, b, 0x88) +
           _mm512_maskz_shuffle_f32x4(0xffff, a, b, 0xdd);
#else
    return add_across<Level>(a, b);
#endif
}

// Sample i of each vector of the result is the sum of the samples in that vector of term(i).
template <int Count = kSamplesInVector, class Term>
[[gnu::always_inline]] inline auto sum_each_sample(const Term& term, int first = 0) {
    if constexpr (Count == 1) {
        return term(first);
    } else {
        auto low = sum_each_sample<Count / 2>(term, first);
        const auto high = sum_each_sample<Count / 2>(term, first + Count / 2);
        for (std::size_t i = 0; i < low.size(); ++i) low[i] = add_pairs<Count>(low[i], high[i]);
        return low;
    }
}

constexpr int kMostAtOnce = 256;  // instants; no fewer than the looks at a cell

// Where each instant's sum begins, in floats: at a whole vector of samples, so before its taps.
struct Reaches {
    int taps[kMostAtOnce], samples[kMostAtOnce];
};

// A few antennas at once, which share the loads of the taps. `vectors` is what the taps fill.
template <int Antennas, class Size>
[[gnu::noinline]] void filter_rows(const Samples& in, int row, const float* bank,
                                   const Reaches& reaches, int count, Size vectors, Samples& out) {
    // With whole pointers, a load and its product are one instruction to the processor.
    const float *taps[kMostAtOnce], *samples[Antennas][kMostAtOnce];
    for (int i = 0; i < count; ++i) {
        taps[i] = bank + reaches.taps[i];
        for (int k = 0; k < Antennas; ++k) samples[k][i] = in[row + k] + reaches.samples[i];
    }
    for (std::ptrdiff_t at = 0; at < count; at += kSamplesInVector) {
        const auto sums = sum_each_sample([&](int i) __attribute__((always_inline)) {
            std::array<Floats, Antennas> total;
            Floats some = load(taps[at + i]);
            for (int k = 0; k < Antennas; ++k) total[k] = some * load(samples[k][at + i]);
            for (int t = kFloats; t <= vectors * kFloats; t += kFloats) {
                some = load(taps[at + i] + t);
                for (int k = 0; k < Antennas; ++k) total[k] += some * load(samples[k][at + i] + t);
            }
            return total;
        });
        for (int k = 0; k < Antennas; ++k) store(out[row + k] + 2 * at, sums[k]);
    }
}

// At a whole number of vectors of instants. `in` begins at the instant `start`.
void filter(const Samples& in, double start, PaddedBank& bank, const double* instants, int count,
            Samples& out) {
    Reaches reaches;
    int phases[kMostAtOnce];
    const int half = bank.taps() / 2, pitch = bank.pitch();
    const double steps = bank.phases() - 1;
    for (int at = 0; at < count; at += kSamplesInVector) {
        // Split before `start` is taken off, so that it changes no rounding.
        const Doubles some = load(instants + at), nearest = nearest_whole(some);
        const Doubles whole = nearest > some ? nearest - 1 : nearest;
        const auto first = convert<int>(whole - start) + (1 - half),
                   skew = first & (kSamplesInVector - 1);
        const auto phase = convert<int>((some - whole) * steps + 0.5);
        const auto taps = phase * pitch - 2 * skew, samples = 2 * (first - skew);
        std::memcpy(phases + at, &phase, sizeof phase);
        std::memcpy(reaches.taps + at, &taps, sizeof taps);
        std::memcpy(reaches.samples + at, &samples, sizeof samples);
    }
    bank.prepare(phases, count);
    with_constant(bank.taps() / kSamplesInVector, [&](auto vectors) {
        int row = 0;
        for (; row + 2 <= in.rows(); row += 2)
            filter_rows<2>(in, row, bank.data(), reaches, count, vectors, out);
        if (row < in.rows()) filter_rows<1>(in, row, bank.data(), reaches, count, vectors, out);
    });
}

}  // namespace

void Pieces::copy(int antenna, std::int64_t start, int count, Sample* out) const {
    const std::int64_t end = start + count;
    std::int64_t filled = start;
    auto piece = std::partition_point(in_order.begin(), in_order.end(), [=](const Piece& each) {
        return each.start + each.count <= start;
    });
    for (; piece != in_order.end() && piece->start < end; ++piece) {
        const std::int64_t first = std::max(filled, piece->start);
        std::fill(out + (filled - start), out + (first - start), 0);
        filled = std::min(end, piece->start + piece->count);
        std::copy_n(piece->samples + antenna * piece->stride + (first - piece->start),
                    filled - first, out + (first - start));
    }
    std::fill(out + (filled - start), out + count, 0);
}

// It takes a vector more than it needs, for the zeros after the taps to meet.
MatchedFilter::MatchedFilter(const Pieces& samples, std::int64_t start, int count, double centre)
    : centre_(centre),
      start_(double(start)),
      count_(count),
      mixed_(samples.antennas, 2 * (count + kSamplesInVector)) {
    for (int antenna = 0; antenna < antennas(); ++antenna)
        samples.copy(antenna, start, count + kSamplesInVector,
                     reinterpret_cast<Sample*>(mixed_[antenna]));
    for (int at = 0; centre != 0 && at < count; at += kSamplesInVector) {
        const Phasors phasors((lane_index<double>() + (start_ + at)) * -centre);
        for (int antenna = 0; antenna < antennas(); ++antenna)
            store(mixed_[antenna] + 2 * at, phasors.times(load(mixed_[antenna] + 2 * at)));
    }
}

void MatchedFilter::read(const FilterBank& bank, const double* instants, int count, Sample* out,
                         const Mixer& mixer) const {
    PaddedBank padded(bank);
    Samples values(antennas(), 2 * kMostAtOnce);
    const bool turns = centre_ != 0 || mixer.frequency != 0 || mixer.cycles != 0;
    for (int done = 0; done < count; done += kMostAtOnce) {
        const int size = std::min(kMostAtOnce, count - done),
                  whole = (size + kSamplesInVector - 1) & -kSamplesInVector;
        double some[kMostAtOnce];
        std::fill(std::copy_n(instants + done, size, some), some + whole, instants[done]);
        filter(mixed_, start_, padded, some, whole, values);
        for (int at = 0; turns && at < size; at += kSamplesInVector) {
            const Doubles t = load(some + at);
            const Phasors phasors(centre_ * t - mixer.frequency * (t - mixer.origin) -
                                  mixer.cycles);
            for (int antenna = 0; antenna < antennas(); ++antenna)
                store(values[antenna] + 2 * at, phasors.times(load(values[antenna] + 2 * at)));
        }
        for (std::ptrdiff_t antenna = 0; antenna < antennas(); ++antenna) {
            std::copy_n(reinterpret_cast<const Sample*>(values[int(antenna)]), size,
                        out + antenna * count + done);
        }
    }
}

void MatchedFilter::measure(const FilterBank& bank, const Grid& grid, std::int64_t first, int cells,
                            Ripple* out) const {
    PaddedBank padded(bank);
    const int count = grid.looks * grid.symbols;
    // One more than there are looks, and zero, so that the last look has no successor.
    Samples looks(antennas(), 2 * (count + 1)), line(2, 2 * count);
    for (int at = 0; at < count; at += kSamplesInVector) {
        const Phasors phasors((lane_index<double>() + double(at)) / double(-grid.looks));
        store(line[0] + 2 * at, phasors.cos);
        store(line[1] + 2 * at, i_and_q(-phasors.sin, phasors.sin));
    }
    for (int cell = 0; cell < cells; ++cell) {
        const double begin = grid.origin + double(first + cell) * grid.symbols * grid.sps;
        double instants[kMostAtOnce];
        for (int i = 0; i < count; ++i) instants[i] = begin + i * (grid.sps / grid.looks);
        filter(mixed_, start_, padded, instants, count, looks);
        Floats power{};
        Complexes beat{}, turn{};
        for (int antenna = 0; antenna < antennas(); ++antenna) {
            for (int at = 0; at < 2 * count; at += kFloats) {
                const Floats look = load(looks[antenna] + at), next = load(looks[antenna] + at + 2);
                const Floats scaled = look * (kHeadroom * kHeadroom), squares = look * scaled;
                power += squares;
                beat = beat + Complexes{load(line[0] + at), load(line[1] + at)} * squares;
                turn = turn + Complexes{scaled, exchanged<1>(scaled)} * next;
            }
        }
        out[cell] = {sum(power),
                     {sum(beat.re), sum(beat.im)},
                     {sum(turn.re), sum(i_and_q(-turn.im, turn.im))}};
    }
}

}  // namespace blindmimo
