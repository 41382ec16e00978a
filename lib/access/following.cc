#include "access/following.h"

#include "access/combiner.h"
#include "sync/mth_power.h"

namespace blindmimo::random_access {
namespace {

constexpr float kLeastNoise = 0.3f;  // the output's power is too rough a measure of less
constexpr double kClean = 0.1;   // of the power; below it the M-th power's own noise is the greater
constexpr double kLoudest = 4;   // times the power; more is an interferer, whose ripple misleads
constexpr int kLongRun = 1200;   // symbols, in which a clock may drift too far for decisions
constexpr int kClockCell = 128;  // symbols, in which 4,000 ppm drift by half a symbol

}  // namespace

Stream empty_stream(const std::shared_ptr<const Window>& window, const std::vector<int>& edges,
                    const Constellation& c) {
    Stream empty{window, edges, ArrayXcf::Zero(c.size()), {}, {}, {}, {}};
    for (int i = 0; i < c.size(); ++i) empty.points[c.labels[i] % c.size()] = c.points[i];
    return empty;
}

void follow(Stream& stream, const Sender& sender, const Constellation& c) {
    const Window& window = *stream.window;
    const std::vector<int> edges = stream.own_edges();
    const int count = stream.size(), segments = int(edges.size()) - 1;
    Signals rows = window.read(stream.times, sender.half_span);
    std::vector<ArrayXcf> weights;
    for (int i = 0; i < segments; ++i) {
        const double size = edges[i + 1] - edges[i];
        const double away = stream.times[(edges[i] + edges[i + 1]) / 2] - sender.time;
        const double loading = kLoading + sender.fading * (away * away + size * size / 12);
        const Matrix covariance = gram_of(rows_from(rows, edges[i]), int(size)) / (size * c.power);
        weights.push_back(mvdr(covariance, sender.signature, loading).cast<Sample>());
    }
    const auto output = [&](const Signals& inputs) {
        ArrayXcf z(count);
        for (int i = 0; i < segments; ++i) {
            const int first = edges[i], size = edges[i + 1] - first;
            z.segment(first, size) = mixture(weights[i], rows_from(inputs, first), size);
        }
        return z;
    };
    if (window.phases > 1 && count > kLongRun) {
        // The symbol instants are the peaks of the ripple in the output's power.
        ArrayXcf ripple = ArrayXcf::Zero(count);
        for (const double shift : {0.0, 0.25, 0.5, 0.75}) {
            const ArrayXcf z = output(window.read(stream.times + shift, sender.half_span));
            ripple +=
                z.abs2().min(float(kLoudest * c.power)) * std::polar(1.f, float(2 * M_PI * shift));
        }
        const ArrayXd late = follow_line(as_stream(ripple), kClockCell, 0.5 / kClockCell).cycles;
        const double known = std::clamp(sender.time - stream.times[0], 0.0, count - 1.0);
        stream.times += late - std::round(late[int(known)]);
        rows = window.read(stream.times, sender.half_span);
    }
    stream.z = output(rows);
    stream.cycles.setZero(count);
    stream.noise_var.resize(count);
    stream.derotate(sender.cfo * (stream.times - sender.time));
    for (int i = 0; i < segments; ++i) {
        const auto some = Eigen::seq(edges[i], edges[i + 1] - 1);
        // Too little power is as bad as too much: the sender is off, and what passes is another's.
        const float misfit = std::abs(stream.z(some).abs2().mean() - float(c.power));
        stream.noise_var(some) = std::max(misfit, kLeastNoise);
    }
}

void follow_carrier(Stream& stream, const Constellation& c) {
    const ArrayXf weights = (stream.noise_var / c.power).max(float(kClean)).square().inverse();
    stream.derotate(viterbi_viterbi(stream.z, c, 0.5 / (kPhaseCell * c.harmonic), weights).cycles);
}

}  // namespace blindmimo::random_access
