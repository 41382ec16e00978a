#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// Real and imaginary parts alternate in the lanes.
constexpr int kStep = kLanes<float> / 2;

// Up to kStep samples, and then zeros.
Floats load_samples(const Sample* source, int count) {
    const float* parts = reinterpret_cast<const float*>(source);
    if (count >= kStep) return load(parts);
#if defined(__AVX512F__)
    return _mm512_maskz_loadu_ps(__mmask16((1 << 2 * count) - 1), parts);
#else
    Floats v{};
    for (int i = 0; i < 2 * count; ++i) v[i] = parts[i];
    return v;
#endif
}

Floats times_j(Floats v) {
    return exchanged<1>(v) * convert<float>((lane_index<std::int32_t>() & 1) * 2 - 1);
}

struct Halves {
    Doubles low, high;

    explicit Halves(Floats v) {
        const VectorOf<double, 2 * kVectorBytes>::type wide =
            __builtin_convertvector(v, VectorOf<double, 2 * kVectorBytes>::type);
        std::memcpy(&low, &wide, kVectorBytes);
        std::memcpy(&high, reinterpret_cast<const char*>(&wide) + kVectorBytes, kVectorBytes);
    }
    Doubles operator*(const Halves& other) const { return low * other.low + high * other.high; }
};

}  // namespace

Matrix scatter(const Samples& samples, Span span) {
    Matrix result(samples.antennas, 0);
    for (int j = 0; j < samples.antennas; ++j) {
        for (int i = j; i < samples.antennas; ++i) {
            Doubles re{}, im{};
            for (int t = span.start; t < span.end; t += kStep) {
                const Halves a(load_samples(samples.row(i) + t, span.end - t));
                const Floats b = load_samples(samples.row(j) + t, span.end - t);
                re += a * Halves(b);
                im += a * Halves(times_j(b));
            }
            const Complex entry(sum(re), i == j ? 0 : sum(im));
            result.column(j).set(i, entry);
            result.column(i).set(j, std::conj(entry));
        }
    }
    return result;
}

void combine(const Samples& samples, Span span, const Vector& weights, Sample* output) {
    Sample narrow[kMaxAntennas];
    for (int i = 0; i < samples.antennas; ++i) narrow[i] = Sample(weights[i]);
    for (int t = span.start; t < span.end; t += kStep, output += kStep) {
        Floats by_real{}, by_imaginary{};
        for (int i = 0; i < samples.antennas; ++i) {
            const Floats y = load_samples(samples.row(i) + t, span.end - t);
            by_real += y * narrow[i].real();
            by_imaginary += y * narrow[i].imag();
        }
        const Floats u = by_real - times_j(by_imaginary);
        float* parts = reinterpret_cast<float*>(output);
        if (span.end - t >= kStep) {
            store(parts, u);
        } else {
            std::memcpy(parts, &u, (span.end - t) * sizeof(Sample));
            return;
        }
    }
}

Complex inner(const Sample* a, const Sample* b, int count) {
    Floats re{}, im{};
    for (int t = 0; t < count; t += kStep) {
        const Floats x = load_samples(a + t, count - t), y = load_samples(b + t, count - t);
        re += x * y;
        im += x * times_j(y);
    }
    return {sum(re), sum(im)};
}

Vector correlate(const Samples& samples, Span span, const Sample* waveform) {
    Vector result = Vector::zero();
    for (int i = 0; i < samples.antennas; ++i) {
        result.add(Vector::unit(i), inner(samples.row(i) + span.start, waveform, span.length()));
    }
    return result;
}

}  // namespace blindmimo::separation
