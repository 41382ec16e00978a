#include "simd/stream_ops.h"

#include "simd/lanes.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;

Complexes load_stream(const Samples& rows, int stream, int at, bool paired) {
    if (!paired) return {load(rows[stream] + at), Floats{}};
    return {load(rows[2 * stream] + at), load(rows[2 * stream + 1] + at)};
}

void store_stream(Samples& rows, int stream, int at, Complexes z) {
    store(rows[2 * stream] + at, z.re);
    store(rows[2 * stream + 1] + at, z.im);
}

Complex mean_of(Complexes total, int count) {
    return Complex(sum(total.re), sum(total.im)) * (1.0 / count);
}

// With `Paired` a constant, real streams skip the sums that they leave at zero.
template <bool Paired>
PairMoments moments_of_pair(const Samples& streams, int first, int second) {
    Floats stokes[3][3] = {};
    Complexes aa{}, bb{}, ab{};
    constexpr int kSize = Paired ? 3 : 2;
    const int count = streams.count();
    for (int at = 0; at < count; at += kFloats) {
        const Complexes a = load_stream(streams, first, at, Paired);
        const Complexes b = load_stream(streams, second, at, Paired);
        const Complexes cross = Paired ? a * conj(b) : a * b.re;
        const Floats lead = Paired ? norm(a) - norm(b) : a.re * a.re - b.re * b.re;
        const Floats r[3] = {lead, 2.f * cross.re, 2.f * cross.im};
        for (int i = 0; i < kSize; ++i) {
            for (int j = 0; j <= i; ++j) stokes[i][j] += r[i] * r[j];
        }
        if (Paired) aa = aa + a * a, bb = bb + b * b, ab = ab + a * b;
    }
    PairMoments m{};
    if (Paired) m = {{}, mean_of(aa, count), mean_of(bb, count), mean_of(ab, count)};
    for (int i = 0; i < kSize; ++i) {
        for (int j = 0; j <= i; ++j) m.stokes[i][j] = sum(stokes[i][j]) * (1.0 / count);
    }
    return m;
}

}  // namespace

Samples multiplied(const Samples& a, int i, const Samples& b, int j) {
    Samples out(2, a.count());
    for (int at = 0; at < a.count(); at += kFloats)
        store_stream(out, 0, at, load_stream(a, i, at, true) * load_stream(b, j, at, true));
    return out;
}

void rotate(Samples& samples, const Samples& phasors, bool conjugate) {
    for (int i = 0; i < phasors.rows() / 2; ++i) {
        for (int at = 0; at < samples.count(); at += kFloats) {
            const Complexes phasor = load_stream(phasors, i, at, true);
            const Complexes z = load_stream(samples, i, at, true);
            store_stream(samples, i, at, z * (conjugate ? conj(phasor) : phasor));
        }
    }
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
    const int count = streams.count();
    if (!paired) {
        float *const a = streams[first], *const b = streams[second];
        for (int at = 0; at < count; at += kFloats) {
            const Floats x = load(a + at), y = load(b + at);
            store(a + at, x * cos + y * s.re);
            store(b + at, y * cos - x * s.re);
        }
        return;
    }
    for (int at = 0; at < count; at += kFloats) {
        const Complexes a = load_stream(streams, first, at, true);
        const Complexes b = load_stream(streams, second, at, true);
        store_stream(streams, first, at, b * s + a * splat(cos));
        store_stream(streams, second, at, a * Complexes{-s.re, s.im} + b * splat(cos));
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
        store_stream(out, 0, at, line);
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

ClusterSums cluster_sums(const Samples& errors, const Samples& symbols, int stream, bool paired,
                         int count, const std::uint8_t* group_of, int groups) {
    Samples aligned(2, count);
    Floats power{}, fourth{};
    Complexes squares{};
    for (int at = 0; at < count; at += kFloats) {
        const Complexes error = load_stream(errors, stream, at, paired);
        Complexes symbol = load_stream(symbols, stream, at, paired);
        symbol.re = norm(symbol) > 0 ? symbol.re : splat(1.f);
        const Complexes z = error * conj(symbol) * (1.f / square_root(norm(symbol)));
        store_stream(aligned, 0, at, z);
        const Floats i = error.re * error.re, q = error.im * error.im;
        power += i + q;
        fourth += i * i + q * q;
        squares = squares + z * z;
    }
    ClusterSums sums{sum(power), sum(fourth), mean_of(squares, 1), {}};
    sums.groups.resize(groups);
    for (int group = 0; group < groups; ++group) {
        Floats members{};
        Complexes total{};
        for (int at = 0; at < count; at += kFloats) {
            const Floats live = lane_index<float>() < float(count - at) ? splat(1.f) : Floats{};
            const Floats is_member = load_bytes(group_of + at) == group ? live : Floats{};
            members += is_member;
            total = total + load_stream(aligned, 0, at, true) * is_member;
        }
        sums.groups[group] = {int(sum(members)), mean_of(total, 1)};
    }
    return sums;
}

Complex total(const Samples& stream) {
    Complexes sums{};
    for (int at = 0; at < stream.count(); at += kFloats)
        sums = sums + load_stream(stream, 0, at, true);
    return mean_of(sums, 1);
}

GridMoments grid_moments(const Samples& streams, int first, int rows, float gain, int peak) {
    const int count = streams.count();
    Floats distance{}, zx{}, xx{};
    for (int row = first; row < first + rows; ++row) {
        for (int at = 0; at < count; at += kFloats) {
            const Floats z = load(streams[row] + at), level = nearest_level<float>(gain * z, peak);
            const Floats x = lane_index<float>() < float(count - at) ? level : Floats{};
            distance += (gain * z - x) * (gain * z - x);
            zx += z * x;
            xx += x * x;
        }
    }
    const double size = double(rows) * count;
    return {sum(distance) / size, sum(zx) / size, sum(xx) / size};
}

void round_to_grid(const Samples& streams, int first, int rows, float gain, int peak,
                   std::uint8_t* indices) {
    const int count = streams.count();
    for (int at = 0; at < count; at += kFloats) {
        Floats index{};
        for (int row = first; row < first + rows; ++row) {
            const Floats level = nearest_level<float>(gain * load(streams[row] + at), peak);
            index = index * (peak + 1.f) + (level + float(peak)) * 0.5f;
        }
        const auto bytes = to_bytes(convert<std::int32_t>(index));
        std::memcpy(indices + at, &bytes, std::min(kFloats, count - at));
    }
}

}  // namespace blindmimo
