#include "simd/stream_ops.h"

#include "simd/lane_sums.h"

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

// The Stokes vector is summed with its last two entries halved, which saves doubling each sample's.
PairMoments moments_of_real_pair(const Samples& streams, int first, int second) {
    Floats leads{}, mixed{}, crosses{};
    for (int at = 0; at < streams.count(); at += kFloats) {
        const Floats a = load(streams[first] + at), b = load(streams[second] + at);
        const Floats lead = a * a - b * b, cross = a * b;
        leads += lead * lead, mixed += lead * cross, crosses += cross * cross;
    }
    const double share = 1.0 / streams.count();
    PairMoments m{};
    m.stokes[0][0] = share * sum(leads);
    m.stokes[1][0] = 2 * share * sum(mixed);
    m.stokes[1][1] = 4 * share * sum(crosses);
    return m;
}

PairMoments moments_of_complex_pair(const Samples& streams, int first, int second) {
    // Six of the Stokes vector and six of the squares, padded to whole vectors.
    constexpr int kSums = 16;
    Floats sums[kSums];
#pragma GCC unroll 16
    for (Floats& each : sums) each = Floats{};
    for (int at = 0; at < streams.count(); at += kFloats) {
        const Complexes a = load_stream(streams, first, at, true);
        const Complexes b = load_stream(streams, second, at, true);
        const Floats rr = a.re * b.re, ir = a.im * b.re;
        const Floats r[3] = {norm(a) - b.re * b.re - b.im * b.im, rr + a.im * b.im,
                             ir - a.re * b.im};
        for (int i = 0, k = 0; i < 3; ++i) {
            for (int j = 0; j <= i; ++j) sums[k++] += r[i] * r[j];
        }
        sums[6] = sums[6] + a.re * a.re - a.im * a.im, sums[7] += a.re * a.im;
        sums[8] = sums[8] + b.re * b.re - b.im * b.im, sums[9] += b.re * b.im;
        sums[10] += rr - a.im * b.im, sums[11] += ir + a.re * b.im;
    }
    float means[kSums];
#pragma GCC unroll 4
    for (int k = 0; k < kSums; k += kFloats)
        store(means + k,
              sum_each<kFloats>([&](int i) { return sums[i]; }, k) * (1.f / streams.count()));
    PairMoments m{};
    for (int i = 0, k = 0; i < 3; ++i) {
        for (int j = 0; j <= i; ++j) m.stokes[i][j] = means[k++] * (i ? 2 : 1) * (j ? 2 : 1);
    }
    m.aa = {means[6], 2 * means[7]}, m.bb = {means[8], 2 * means[9]}, m.ab = {means[10], means[11]};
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
    if (!paired) {
        for (int at = 0; at < streams.count(); at += kFloats) {
            const Floats x = load(streams[stream] + at), squared = x * x;
            power += squared;
            fourth += squared * squared;
        }
        const double second = sum(power) / streams.count(), top = sum(fourth) / streams.count();
        return {second, top, second, top};
    }
    Complexes square{}, fourth_power{};
    for (int at = 0; at < streams.count(); at += kFloats) {
        const Complexes z = load_stream(streams, stream, at, true);
        power += norm(z);
        fourth += norm(z) * norm(z);
        square = square + z * z;
        fourth_power = fourth_power + (z * z) * (z * z);
    }
    return {sum(power) / streams.count(), sum(fourth) / streams.count(),
            mean_of(square, streams.count()), mean_of(fourth_power, streams.count())};
}

PairMoments pair_moments(const Samples& streams, int a, int b, bool paired) {
    return (paired ? moments_of_complex_pair : moments_of_real_pair)(streams, a, b);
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
        store_stream(
            streams, first, at,
            {a.re * cos + b.re * s.re - b.im * s.im, a.im * cos + b.re * s.im + b.im * s.re});
        store_stream(
            streams, second, at,
            {b.re * cos - a.re * s.re - a.im * s.im, b.im * cos + a.re * s.im - a.im * s.re});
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
    int at = 0;
    for (; at + kFloats <= steps; at += kFloats) {
        const Floats next = load(x + at + 1), step = next - load(x + at);
        spread += (next - mean) * (next - mean);
        change += step * step;
    }
    float spread_left = 0, change_left = 0;
    for (; at < steps; ++at) {
        spread_left += (x[at + 1] - mean) * (x[at + 1] - mean);
        change_left += (x[at + 1] - x[at]) * (x[at + 1] - x[at]);
    }
    return {sum(spread) + spread_left, sum(change) + change_left};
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
    if (groups > kFloats) {  // then one scalar pass is shorter than a pass for each
        for (int t = 0; t < count; ++t) {
            auto& [members, total] = sums.groups[group_of[t]];
            ++members;
            total += Complex(aligned[0][t], aligned[1][t]);
        }
        return sums;
    }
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
