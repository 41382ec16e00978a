#include "sync/mth_power.h"

#include "simd/stream_ops.h"

namespace blindmimo {

using Eigen::ArrayXcf, Eigen::ArrayXd, Eigen::ArrayXf;

Samples as_stream(const ArrayXcf& values) {
    Samples stream(2, int(values.size()));
    ArrayXf::Map(stream[0], values.size()) = values.real();
    ArrayXf::Map(stream[1], values.size()) = values.imag();
    return stream;
}

ArrayXcf phasors_of_cycles(const ArrayXd& cycles) {
    return cycles.unaryExpr(
        [](double each) { return std::polar(1.f, float(2 * M_PI * (each - std::rint(each)))); });
}

ArrayXcf nearest_points(const ArrayXcf& z, const Constellation& c) {
    const auto points = ArrayXcf::Map(c.points.data(), c.size());
    return z.unaryExpr([&](std::complex<float> value) {
        Eigen::Index nearest = 0;
        (points - value).abs2().minCoeff(&nearest);
        return points[nearest];
    });
}

SpectralLine viterbi_viterbi(const ArrayXcf& z, const Constellation& c, double widest,
                             const ArrayXf& weights) {
    const int count = int(z.size()), order = c.harmonic, steps = order / c.symmetry;
    Samples detected = carrier_line(as_stream(z), 0, 1, c);
    for (int part : {0, 1}) ArrayXf::Map(detected[part], count) *= weights;
    SpectralLine line{0, 0, ArrayXd::Constant(count, std::arg(total(detected)) / (2 * M_PI))};
    if (widest > 0)
        line = follow_line(std::move(detected), kPhaseCell, std::min(widest * order, 0.5));

    // APSK's line repeats more often than its points do, in frequency and in phase.
    SpectralLine best{line.cycles_per_sample / order, line.clarity, line.cycles / order};
    const int aliases = widest * order > 0.5 ? steps : 1;
    float least = INFINITY;
    for (int i = 0; steps > 1 && i < aliases * steps; ++i) {
        const int alias = i / steps - aliases / 2, step = i % steps - steps / 2;
        const ArrayXd cycles =
            (line.cycles + alias * ArrayXd::LinSpaced(count, 0, count - 1) + step) / order;
        const ArrayXcf derotated = z * phasors_of_cycles(-cycles);
        if (const float error = (derotated - nearest_points(derotated, c)).abs2().sum();
            error < least) {
            least = error;
            best = {(line.cycles_per_sample + alias) / order, line.clarity, cycles};
        }
    }
    return best;
}

}  // namespace blindmimo
