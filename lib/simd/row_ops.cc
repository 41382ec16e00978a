#include "simd/row_ops.h"

#include <cmath>

#include "simd/lanes.h"

namespace blindmimo {
namespace {

using Doubles = Lanes<double>;
constexpr int kFloats = kLanes<float>;
constexpr int kDoubles = kLanes<double>;

// Blocks come from the caller and have no padding.
Doubles load_padded(const double* row, std::ptrdiff_t at, std::ptrdiff_t count) {
    if (at + kDoubles <= count) return load(row + at);
    Doubles tail{};
    for (int i = 0; at + i < count; ++i) tail[i] = row[at + i];
    return tail;
}

const double* row_of(const Block& block, int row) {
    return block.samples + std::ptrdiff_t(row) * block.count;
}

Complexes load_stream(const Samples& rows, int stream, int at, bool paired) {
    if (!paired) return {load(rows[stream] + at), Floats{}};
    return {load(rows[2 * stream] + at), load(rows[2 * stream + 1] + at)};
}

void store_stream(Samples& rows, int stream, int at, bool paired, Complexes z) {
    store(rows[paired ? 2 * stream : stream] + at, z.re);
    if (paired) store(rows[2 * stream + 1] + at, z.im);
}

Complex mean_of(Complexes total, int count) {
    return Complex(sum(total.re), sum(total.im)) / double(count);
}

// With `Paired` a constant, the compiler drops the sums that real streams leave at zero.
template <bool Paired>
PairMoments moments_of_pair(const Samples& streams, int first, int second) {
    Floats stokes[3][3] = {};
    Complexes aa{}, bb{}, ab{};
    constexpr int kSize = Paired ? 3 : 2;
    const int count = streams.count();
    for (int at = 0; at < count; at += kFloats) {
        const Complexes a = load_stream(streams, first, at, Paired);
        const Complexes b = load_stream(streams, second, at, Paired), cross = a * conj(b);
        const Floats r[3] = {norm(a) - norm(b), 2.f * cross.re, 2.f * cross.im};
        for (int i = 0; i < kSize; ++i) {
            for (int j = 0; j <= i; ++j) stokes[i][j] += r[i] * r[j];
        }
        if (Paired) aa = aa + a * a, bb = bb + b * b, ab = ab + a * b;
    }
    PairMoments m{};
    if (Paired) m = {{}, mean_of(aa, count), mean_of(bb, count), mean_of(ab, count)};
    for (int i = 0; i < kSize; ++i) {
        for (int j = 0; j <= i; ++j) m.stokes[i][j] = sum(stokes[i][j]) / count;
    }
    return m;
}

template <class Size>
Extreme farthest(const Vec& u, const Samples& samples, Size n) {
    Floats weights[kMaxSources];
    for (int j = 0; j < n; ++j) weights[j] = splat(float(u(j)));
    Floats top{};
    Ints where{};
    Ints index = lane_index<std::int32_t>();
    for (int at = 0; at < samples.count(); at += kFloats, index += kFloats) {
        Floats product{};
        for (int j = 0; j < n; ++j) product += weights[j] * load(samples[j] + at);
        const Floats size = magnitude(product);
        where = size > top ? index : where;
        top = max(top, size);
    }
    const int winner = largest(top == largest(top) ? where : Ints{});
    double value = 0;
    for (int j = 0; j < n; ++j) value += u(j) * samples[j][winner];
    return {winner, value};
}

}  // namespace

double peak_magnitude(const Block& block) {
    const std::ptrdiff_t size = std::ptrdiff_t(block.rows) * block.count;
    Doubles top{}, poison{};
    for (std::ptrdiff_t at = 0; at < size; at += kDoubles) {
        const Doubles v = load_padded(block.samples, at, size);
        top = max(top, magnitude(v));
        poison += v * 0.0;  // NaN once v is NaN or infinite
    }
    return largest(top) + sum(poison);
}

BigMat covariance(const Block& block, double gain) {
    BigMat result(block.rows, block.rows);
    for (int i = 0; i < block.rows; ++i) {
        for (int j = 0; j <= i; ++j) {
            Doubles total{};
            for (int at = 0; at < block.count; at += kDoubles) {
                total += (load_padded(row_of(block, i), at, block.count) * gain) *
                         (load_padded(row_of(block, j), at, block.count) * gain);
            }
            result(i, j) = result(j, i) = sum(total) / block.count;
        }
    }
    return result;
}

template <class T>
Rows<T> project(const BigMat& weights, const Block& block) {
    Rows<T> out(weights.rows(), block.count);
    with_constant(block.rows, [&, block](auto n) {
        for (int i = 0; i < out.rows(); ++i) {
            const double* const row = &weights(i, 0);
            T* const to = out[i];
            for (int at = 0; at < block.count; at += kDoubles) {
                Doubles total{};
                for (int j = 0; j < n; ++j)
                    total += row[j] * load_padded(row_of(block, j), at, block.count);
                const auto narrowed = convert<T>(total);
                std::memcpy(to + at, &narrowed, sizeof narrowed);
            }
        }
    });
    return out;
}
template Rows<float> project(const BigMat&, const Block&);
template Rows<double> project(const BigMat&, const Block&);

Samples transform(const Mat& weights, const Samples& in) {
    Samples out(weights.rows(), in.count());
    with_constant(in.rows(), [&](auto n) {
        const float* rows[kMaxSources];
        for (int j = 0; j < n; ++j) rows[j] = in[j];
        for (int i = 0; i < weights.rows(); ++i) {
            Floats row[kMaxSources];
            for (int j = 0; j < n; ++j) row[j] = splat(float(weights(i, j)));
            float* const to = out[i];
            for (int at = 0, count = in.count(); at < count; at += kFloats) {
                Floats total{};
                for (int j = 0; j < n; ++j) total += row[j] * load(rows[j] + at);
                store(to + at, total);
            }
        }
    });
    return out;
}

Samples to_phasors(const Block& phase) {
    constexpr double kRounder = 0x1.8p52;
    Samples result(2 * phase.rows, phase.count);
    for (int i = 0; i < phase.rows; ++i) {
        float *const cos = result[2 * i], *const sin = result[2 * i + 1];
        for (int at = 0; at < phase.count; at += kDoubles) {
            const Doubles cycles = load_padded(row_of(phase, i), at, phase.count) * (0.5 / M_PI);
            const auto fraction = convert<float>(cycles - (cycles + kRounder - kRounder));
            std::memcpy(sin + at, &fraction, sizeof fraction);
        }
        for (int at = 0; at < phase.count; at += kFloats) {
            const Floats fraction = load(sin + at);
            store(cos + at, sine_of_cycles(fraction + 0.25f));
            store(sin + at, sine_of_cycles(fraction));
        }
    }
    return result;
}

Samples narrowed(const Block& block, double gain) {
    Samples out(block.rows, block.count);
    for (int i = 0; i < block.rows; ++i) {
        std::transform(row_of(block, i), row_of(block, i + 1), out[i],
                       [gain](double v) { return float(gain * v); });
    }
    return out;
}

Samples as_symbols(const std::uint8_t* indices, const Model& model, int count) {
    Samples out(model.sources(), count);
    for (int j = 0; j < model.sources(); ++j) {
        const Constellation& c = model.of_source(j);
        const std::uint8_t* const row = indices + std::ptrdiff_t(j / model.width()) * count;
        const bool is_q = j % model.width();
        if (c.levels && model.is_sent(j)) {  // arithmetic vectorises, and a table does not
            const int peak = c.levels - 1;
            const int shift = c.is_complex && !is_q ? __builtin_ctz(c.levels) : 0;
            std::transform(row, row + count, out[j],
                           [=](int i) { return float(2 * (i >> shift & peak) - peak); });
        } else {
            std::transform(row, row + count, out[j],
                           [&](int i) { return is_q ? c.points[i].imag() : c.points[i].real(); });
        }
    }
    return out;
}

void rotate(Samples& samples, const Samples& phasors, bool conjugate) {
    for (int i = 0; i < phasors.rows() / 2; ++i) {
        for (int at = 0; at < samples.count(); at += kFloats) {
            const Complexes phasor = load_stream(phasors, i, at, true);
            const Complexes z = load_stream(samples, i, at, true);
            store_stream(samples, i, at, true, z * (conjugate ? conj(phasor) : phasor));
        }
    }
}

Samples residuals(const Samples& samples, const Mat& matrix, const Samples& deviation,
                  const Samples& symbols) {
    const int n = symbols.rows(), count = symbols.count();
    Samples out = transform(matrix, symbols);
    for (int i = 0; i < out.rows(); ++i) {
        const float* const from = samples[i];
        float* const rest = out[i];
        for (int t = 0; t < count; ++t) rest[t] = from[t] - rest[t];
        for (int j = 0; deviation.rows() && j < n; ++j) {
            const float *const gain = deviation[i * n + j], *const x = symbols[j];
            for (int t = 0; t < count; ++t) rest[t] -= gain[t] * x[t];
        }
    }
    return out;
}

Mat products(const Samples& a, const Samples& b) {
    // Single precision sums lose digits on long rows, so they are kept short. Several run at
    // once, as each has to wait for its last addition.
    constexpr int kRun = 4096, kAtOnce = 4;
    const bool symmetric = &a == &b;
    Mat result = Mat::Zero(a.rows(), b.rows());
    for (int i = 0; i < a.rows(); ++i) {
        const int columns = symmetric ? i + 1 : b.rows();
        for (int j = 0; j < columns; j += kAtOnce) {
            const float* others[kAtOnce];
            for (int k = 0; k < kAtOnce; ++k) others[k] = b[std::min(j + k, columns - 1)];
            for (int start = 0; start < a.count(); start += kRun) {
                Floats parts[kAtOnce] = {};
                for (int at = start; at < std::min(a.count(), start + kRun); at += kFloats) {
                    for (int k = 0; k < kAtOnce; ++k)
                        parts[k] += load(a[i] + at) * load(others[k] + at);
                }
                for (int k = 0; k < std::min(kAtOnce, columns - j); ++k)
                    result(i, j + k) += sum(parts[k]);
            }
        }
        for (int j = 0; symmetric && j < i; ++j) result(j, i) = result(i, j);
    }
    return result;
}

Extreme farthest_sample(const Vec& u, const Samples& samples) {
    return with_constant(samples.rows(), [&](auto n) { return farthest(u, samples, n); });
}

StreamMoments stream_moments(const Samples& streams, int stream, bool paired) {
    Floats power{}, fourth{};
    Complexes square{}, fourth_power{};
    for (int at = 0; at < streams.count(); at += kFloats) {
        const Complexes z = load_stream(streams, stream, at, paired);
        power += norm(z);
        fourth += norm(z) * norm(z);
        square = square + z * z;
        fourth_power = fourth_power + (z * z) * (z * z);
    }
    return {sum(power) / streams.count(), sum(fourth) / streams.count(),
            mean_of(square, streams.count()), mean_of(fourth_power, streams.count())};
}

PairMoments pair_moments(const Samples& streams, int a, int b, bool paired) {
    return paired ? moments_of_pair<true>(streams, a, b) : moments_of_pair<false>(streams, a, b);
}

void rotate_streams(Samples& streams, int first, int second, float cos, Complex sin, bool paired) {
    const Complexes s{splat(float(sin.real())), splat(float(sin.imag()))};
    for (int at = 0, count = streams.count(); at < count; at += kFloats) {
        const Complexes a = load_stream(streams, first, at, paired);
        const Complexes b = load_stream(streams, second, at, paired);
        store_stream(streams, first, at, paired, a * splat(cos) + b * s);
        store_stream(streams, second, at, paired, b * splat(cos) + a * Complexes{-s.re, s.im});
    }
}

Samples carrier_line(const Samples& streams, int stream, double gain, const Constellation& c) {
    const float* const gains = reinterpret_cast<const float*>(c.line_gains.data());
    const Floats last = splat(float(c.line_gains.size() - 1));
    Samples out(2, streams.count());
    for (int at = 0; at < streams.count(); at += kFloats) {
        const Complexes z = load_stream(streams, stream, at, true);
        const Floats radius = square_root(norm(z) + 1e-30f);
        const Ints place =
            convert<std::int32_t>(min(radius * float(gain * c.kLineSteps) + 0.5f, last));
        Complexes line{look_up(gains, place, 2), look_up(gains + 1, place, 2)};
        Complexes phasor = z * (1.f / radius);
        for (int power = c.harmonic; power; power /= 2, phasor = phasor * phasor) {
            if (power % 2) line = line * phasor;
        }
        store_stream(out, 0, at, true, line);
    }
    return out;
}

std::pair<double, double> successive_differences(const Samples& samples, int row, float mean) {
    constexpr int kLongest = 400;
    const float* const x = samples[row];
    const int steps = std::min(samples.count(), kLongest) - 1;
    Floats spread{}, change{};
    for (int at = 0; at < steps; at += kFloats) {
        const Floats here = load(x + at);
        Floats next = here;
        if (at + kFloats <= steps) {
            next = load(x + at + 1);
        } else {
            for (int i = 0; at + i < steps; ++i) next[i] = x[at + i + 1];
        }
        const Floats centred = lane_index<float>() < float(steps - at) ? next - mean : Floats{};
        spread += centred * centred;
        change += (next - here) * (next - here);
    }
    return {sum(spread), sum(change)};
}

Complex total(const Samples& stream) {
    Complexes sums{};
    for (int at = 0; at < stream.count(); at += kFloats)
        sums = sums + load_stream(stream, 0, at, true);
    return mean_of(sums, 1);
}

}  // namespace blindmimo
