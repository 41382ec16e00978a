#include "separate/sums.h"

namespace blindmimo::separation {

namespace {

Floats times_j(Floats v) {
    return exchanged<1>(v) * convert<float>((lane_index<std::int32_t>() & 1) * 2 - 1);
}

}  // namespace

Matrix scatter(const Samples& samples, Span span) {
    return with_antennas(samples.antennas, [&](auto antennas) {
        Triangles<antennas> sums;
        scatter_in_lanes(samples, span, sums);
        Matrix result(antennas, 0);
        for (int j = 0; j < antennas; ++j) {
            for (int i = j; i < antennas; ++i) {
                const Complex entry(sum(sums.re[j][i]), sum(sums.im[j][i]));
                result.column(j).add(Vector::unit(i), entry);
                if (i > j) result.column(i).add(Vector::unit(j), std::conj(entry));
            }
        }
        return result;
    });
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
