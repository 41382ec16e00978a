#include "access/signals.h"

#include <algorithm>
#include <cmath>

#include "simd/lanes.h"

namespace blindmimo::random_access {
namespace {

constexpr int kFloats = kLanes<float>, kSamples = kFloats / 2;  // in a vector
constexpr int kRun = 512;  // samples that are summed in single precision, even at the largest level
constexpr int kOutputs = kFloats == 16 ? 8 : 6;  // vectors of a filter; they fill the registers
constexpr int kMostBits = 8;                     // a label is a byte
constexpr double kRounder = 0x1.8p52;            // adding it rounds to a whole number

const float* parts(const Sample* row) {
    return reinterpret_cast<const float*>(row);
}

float* parts(Sample* row) {
    return reinterpret_cast<float*>(row);
}

Floats times_j(Floats samples) {
    const Floats swapped = exchanged<1>(samples);
    return (lane_index<std::int32_t>() & 1) != 0 ? swapped : -swapped;
}

// sums[j] += a b[j]', for `Width` rows from their sample `first`. They share the loads of `a`.
template <int Width>
void add_dots(const float* a, const Sample* const* b, int first, int count,
              std::complex<double>* sums) {
    Floats re[Width] = {}, im[Width] = {};
    const int whole = count - count % kSamples;
    for (int t = 0; t < whole; t += kSamples) {
        const Floats straight = load(a + 2 * t), turned = -times_j(straight);
        for (int j = 0; j < Width; ++j) {
            const Floats other = load(parts(b[j] + first + t));
            re[j] += straight * other;
            im[j] += turned * other;
        }
    }
    for (int j = 0; j < Width; ++j) {
        Sample total(sum(re[j]), sum(im[j]));
        for (int t = whole; t < count; ++t)
            total += Sample(a[2 * t], a[2 * t + 1]) * conj(b[j][first + t]);
        sums[j] += total;
    }
}

// As filter_row, for `kOutputs` vectors. Taps that are a vector apart share all loads but one.
void filter_some(const float* taps, int size, const Sample* row, Sample* out) {
    Floats sums[kOutputs] = {}, inputs[kOutputs];
    for (int first = 0; first < kSamples; ++first) {
        for (int i = 1; i < kOutputs; ++i)
            inputs[i] = load(parts(row + first + (i - 1) * kSamples));
        for (int k = first; k < size; k += kSamples) {
            for (int i = 1; i < kOutputs; ++i) inputs[i - 1] = inputs[i];
            inputs[kOutputs - 1] = load(parts(row + k + (kOutputs - 1) * kSamples));
            for (int i = 0; i < kOutputs; ++i) sums[i] += taps[k] * inputs[i];
        }
    }
    for (int i = 0; i < kOutputs; ++i) store(parts(out + i * kSamples), sums[i]);
}

}  // namespace

void add_products(const RowList& a, const RowList& b, const float* weights, int count,
                  std::complex<double>* sums) {
    alignas(kVectorBytes) float weighted[2 * kRun];
    for (int first = 0; first < count; first += kRun) {
        const int size = std::min(kRun, count - first);
        for (std::size_t i = 0; i < a.size(); ++i) {
            const float* row = parts(a[i] + first);
            if (weights) {
                for (std::ptrdiff_t t = 0; t < size; ++t) {
                    weighted[2 * t] = row[2 * t] * weights[first + t];
                    weighted[2 * t + 1] = row[2 * t + 1] * weights[first + t];
                }
                row = weighted;
            }
            std::complex<double>* const out = sums + i * b.size();
            const std::size_t end = &a == &b ? i + 1 : b.size();
            std::size_t j = 0;
            for (; j + 4 <= end; j += 4) add_dots<4>(row, &b[j], first, size, out + j);
            for (; j + 2 <= end; j += 2) add_dots<2>(row, &b[j], first, size, out + j);
            if (j < end) add_dots<1>(row, &b[j], first, size, out + j);
        }
    }
}

void add_mixture(const Sample* gains, const RowList& rows, int count, Sample* out) {
    constexpr int kAtOnce = 4;  // vectors, so that no sum waits for its last term
    int t = 0;
    for (; t + kAtOnce * kSamples <= count; t += kAtOnce * kSamples) {
        Floats by_re[kAtOnce] = {}, by_im[kAtOnce] = {};
        for (std::size_t i = 0; i < rows.size(); ++i) {
            for (int k = 0; k < kAtOnce; ++k) {
                const Floats some = load(parts(rows[i] + t) + k * kFloats);
                by_re[k] += gains[i].real() * some;
                by_im[k] += gains[i].imag() * some;
            }
        }
        for (int k = 0; k < kAtOnce; ++k) {
            float* const target = parts(out + t) + k * kFloats;
            store(target, load(target) + by_re[k] + times_j(by_im[k]));
        }
    }
    for (std::size_t i = 0; i < rows.size(); ++i)
        for (int rest = t; rest < count; ++rest) out[rest] += gains[i] * rows[i][rest];
}

void filter_row(const float* taps, int size, const Sample* row, int count, Sample* out) {
    constexpr int kStep = kOutputs * kSamples;
    int t = 0;
    for (; t + kStep <= count; t += kStep) filter_some(taps, size, row + t, out + t);
    // The rest goes the same way, so that where a stream is cut changes no rounding.
    std::vector<Sample> rest(kStep + size);
    Sample last[kStep];
    std::copy(row + t, row + count + size - 1, rest.begin());
    filter_some(taps, size, rest.data(), last);
    std::copy_n(last, count - t, out + t);
}

void add_powers(const RowList& rows, int count, float* out) {
    for (const Sample* row : rows) {
        const float* const values = parts(row);
        for (std::ptrdiff_t t = 0; t < count; ++t)
            out[t] += values[2 * t] * values[2 * t] + values[2 * t + 1] * values[2 * t + 1];
    }
}

double sum_of_fourth_powers(const Sample* row, float gain, int count) {
    Floats sums{};
    int t = 0;
    for (; t + kSamples <= count; t += kSamples) {
        const Floats some = load(parts(row + t)), squares = some * some * gain;
        sums += squares * (squares + exchanged<1>(squares));
    }
    double total = sum(sums);
    for (; t < count; ++t) total += std::pow(gain * norm(row[t]), 2);
    return total;
}

void marker_misses(const Sample* z, const Sample* marker, int size, int step, int count,
                   float* misses) {
    std::vector<float> powers(count + (size - 1) * step);
    add_powers({z}, int(powers.size()), powers.data());
    RowList delayed(size);
    std::vector<Sample> taps(size), matches(count);
    float energy = 0;
    for (int k = 0; k < size; ++k) {
        delayed[k] = z + k * step;
        taps[k] = conj(marker[k]);
        energy += norm(marker[k]);
    }
    add_mixture(taps.data(), delayed, count, matches.data());
    std::fill_n(misses, count, 0.f);
    add_powers({matches.data()}, count, misses);
    for (int t = 0; t < count; ++t) misses[t] = energy - 2 * std::sqrt(misses[t]);
    for (int k = 0; k < size; ++k)
        for (int t = 0; t < count; ++t) misses[t] += powers[t + k * step];
}

void rotate_by_cycles(Sample* values, const double* cycles, double turn, int count) {
    for (int first = 0; first < count; first += kRun) {
        const int size = std::min(kRun, count - first);
        float cos[kRun], sin[kRun] = {};
        for (int t = 0; t < size; ++t)
            sin[t] = float(turn * (cycles[first + t] - (cycles[first + t] + kRounder - kRounder)));
        for (int t = 0; t < size; t += kFloats) {
            store(cos + t, sine_of_cycles(load(sin + t) + 0.25f));
            store(sin + t, sine_of_cycles(load(sin + t)));
        }
        float* const some = parts(values + first);
        for (std::ptrdiff_t t = 0; t < size; ++t) {
            const float re = some[2 * t], im = some[2 * t + 1];
            some[2 * t] = re * cos[t] - im * sin[t];
            some[2 * t + 1] = re * sin[t] + im * cos[t];
        }
    }
}

void max_log_llrs(const Sample* z, const float* noise_var, int count, const Sample* points,
                  int bits, const float* priors, float* llrs) {
    for (int first = 0; first < count; first += kFloats) {
        const int size = std::min(kFloats, count - first);
        const Ints at = min(lane_index<std::int32_t>() + first, splat(count - 1));
        const Floats re = look_up(parts(z), at, 2), im = look_up(parts(z) + 1, at, 2);
        const Floats precision = 1 / look_up(noise_var, at, 1);
        Floats prior[kMostBits], best[kMostBits][2];
        for (int bit = 0; bit < bits; ++bit) {
            prior[bit] = priors ? look_up(priors + bit, at, bits) : Floats{};
            best[bit][0] = best[bit][1] = splat(-INFINITY);
        }
        for (int label = 0; label < 1 << bits; ++label) {
            const Sample point = points[label];
            const auto side = [&](int bit) { return label >> (bits - 1 - bit) & 1; };
            Floats metric = (2 * (point.real() * re + point.imag() * im) - norm(point)) * precision;
            for (int bit = 0; bit < bits; ++bit)
                if (side(bit)) metric += prior[bit];
            for (int bit = 0; bit < bits; ++bit)
                best[bit][side(bit)] = max(best[bit][side(bit)], metric);
        }
        for (int bit = 0; bit < bits; ++bit) {
            const Floats llr = best[bit][1] - best[bit][0] - prior[bit];
            for (int i = 0; i < size; ++i) llrs[(first + i) * bits + bit] = llr[i];
        }
    }
}

}  // namespace blindmimo::random_access
