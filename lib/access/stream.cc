#include "access/stream.h"

#include <algorithm>

#include "access/combiner.h"
#include "sync/mth_power.h"
#include "sync/timing_error.h"

namespace blindmimo::random_access {
namespace {

constexpr int kShortestSegment = 24;  // symbols; fewer give a covariance that is mostly chance
constexpr int kFeedback[] = {-2, -1, 1, 2};  // symbols; as far as the echoes that are undone
constexpr float kNegligible = -30;           // nats under the best point; it saves the exponential

// Each point's log-likelihood at the symbol `t` against that of silence, plus its prior.
void weigh_points(const Stream& stream, const Llrs& priors, int t, ArrayXf& metrics) {
    const ArrayXcf& points = stream.points;
    for (int label = 0; label < points.size(); ++label)
        metrics[label] = (2 * (points[label] * conj(stream.z[t])).real() - norm(points[label])) /
                         stream.noise_var[t];
    for (int bit = 0, bits = int(priors.rows()); bit < bits; ++bit)
        for (int label = 0; label < points.size(); ++label)
            if (label >> (bits - 1 - bit) & 1) metrics[label] += priors(bit, t);
}

}  // namespace

Stream Stream::part(int first, int end) const {
    const auto some = Eigen::seq(std::max(first, 0), std::min(end, size()) - 1);
    return {window, edges, points, times(some), cycles(some), z(some), noise_var(some)};
}

std::vector<int> Stream::own_edges() const {
    std::vector<int> own{0};
    for (const int edge : edges) {
        const int place =
            int(std::lower_bound(times.data(), times.data() + size(), edge) - times.data());
        if (place >= kShortestSegment && place <= size() - kShortestSegment && place > own.back())
            own.push_back(place);
    }
    own.push_back(size());
    return own;
}

void Stream::derotate(const ArrayXd& more_cycles) {
    cycles += more_cycles;
    rotate_by_cycles(z.data(), more_cycles.data(), -1, size());
}

Posterior Stream::posterior(const Llrs& priors) const {
    Posterior out{ArrayXcf(size()), ArrayXf(size()), ArrayXd(size())};
    ArrayXf odds(points.size());
    for (int t = 0; t < size(); ++t) {
        weigh_points(*this, priors, t, odds);
        const float best = odds.maxCoeff();
        for (float& each : odds) each = each - best < kNegligible ? 0 : std::exp(each - best);
        const float total = odds.sum();
        out.mean[t] = (odds * points).sum() / total;
        out.energy[t] = (odds * points.abs2()).sum() / total;
        out.evidence[t] = best + std::log(total / float(points.size()));
    }
    return out;
}

Llrs Stream::llrs(const Llrs& priors) const {
    Llrs out(bits(), size());
    max_log_llrs(z.data(), noise_var.data(), size(), points.data(), bits(),
                 priors.size() ? priors.data() : nullptr, out.data());
    return out;
}

void Stream::synchronise(const ArrayXcf& symbols) {
    if (window->phases > 1)
        times -=
            timing_errors(z.cast<Complex>(), symbols.cast<Complex>(), noise_var.cast<double>());
    // The phase noise that was followed goes back in, to be judged afresh.
    const ArrayXd steady = ArrayXd::LinSpaced(size(), cycles[0], cycles[size() - 1]);
    const ArrayXd wander = cycles - steady;
    ArrayXcf line = z * symbols.conjugate() / noise_var;
    rotate_by_cycles(line.data(), wander.data(), 1, size());
    cycles = steady + follow_line(as_stream(line), kPhaseCell, 0.5 / kPhaseCell).cycles;
}

void Stream::fit(const Posterior& soft, int half_span) {
    synchronise(soft.mean);
    Signals rows = window->read(times, half_span, window->phases > 1 ? 0.5 : 1);
    for (int i = 0; i < rows.rows(); ++i) rotate_by_cycles(&rows(i, 0), cycles.data(), -1, size());
    // With the neighbouring symbols as inputs, at the antennas' level, there is decision feedback.
    const int inputs = int(rows.rows()), feedback = half_span ? int(std::size(kFeedback)) : 0;
    const double level = rows.cast<Complex>().cwiseAbs2().mean() / points.abs2().mean();
    rows.conservativeResizeLike(Signals::Zero(inputs + feedback + 1, size()));
    for (int i = 0; i < feedback; ++i) {
        const int lag = kFeedback[i], count = std::max(size() - std::abs(lag), 0);
        rows.row(inputs + i).segment(std::max(lag, 0), count) =
            soft.mean.segment(std::max(-lag, 0), count) * float(std::sqrt(level));
    }
    rows.row(inputs + feedback) = soft.mean;
    combine({rows.data(), rows.rows(), size()}, soft.energy.data(), own_edges(), z.data(),
            noise_var.data());
}

}  // namespace blindmimo::random_access
