#include "access/acquisition.h"

#include <algorithm>

#include "access/combiner.h"
#include "sync/mth_power.h"

namespace blindmimo::random_access {
namespace {

constexpr double kLeastClarity = 2;  // over log(symbols); noise has such a peak one time in three
constexpr double kLoading = 0.02;    // keeps an error in the signature from cancelling the sender
constexpr double kFading = 4;  // the same, as it changes with the distance from where it was found
constexpr double kCoarse = 8;  // power; from 16-QAM on, deep nulls matter more than fading
constexpr float kLeastNoise = 0.3f;  // the output's power is too rough a measure of less
constexpr double kClean = 0.1;   // of the power; below it the M-th power's own noise is the greater
constexpr double kLoudest = 4;   // times the power; more is an interferer, whose ripple misleads
constexpr int kLongRun = 1200;   // symbols, in which a clock may drift too far for decisions
constexpr int kClockCell = 128;  // symbols, in which 4,000 ppm drift by half a symbol

constexpr int kSmoothing = 16;        // symbols over which a sender's power is measured
constexpr double kAbsent = 0.45;      // of that power; less shows that it is off the air
constexpr double kMostAbsence = 0.1;  // of a block; being off for a quarter of it misses by this
constexpr double kSlack = 1.2;        // times the least miss, and 1 more, is as good but for noise
constexpr float kModelError = 0.1f;   // is added to the noise, for errors in timing and phase
constexpr double kDoubt = 8;          // nats, which rule out a start, or else chance
// A symbol is left out of the first fit if those around it favour silence. One alone cannot.
constexpr int kQuietRun = 5;
constexpr double kMostFromOne = 2, kQuiet = -3;  // nats, from each and from all

// One that is on the air at `time`, which is one of its symbol instants.
struct Sender {
    double time, cfo;  // cycles a symbol
    int half_span;
    Vector signature;  // up to a phase
};

struct Start {
    double score;  // the marker's log-likelihood, against that of any data
    int stream, place, rotation;
    bool swapped;
};

ArrayXd counting(double first, int count) {
    return first + ArrayXd::LinSpaced(count, 0, count - 1);
}

// Of `length` values from each of `count` places, the first of which may lie before them.
ArrayXd window_sums(const ArrayXd& values, int first, int count, int length) {
    ArrayXd sums = ArrayXd::Zero(values.size() + 1);
    for (int i = 0; i < values.size(); ++i) sums[i + 1] = sums[i] + values[i];
    const auto before = [&](int place) { return sums[std::clamp(place, 0, int(values.size()))]; };
    ArrayXd out(count);
    for (int i = 0; i < count; ++i) out[i] = before(first + i + length) - before(first + i);
    return out;
}

ArrayXcf combined(const ArrayXcf& weights, const Signals& rows) {
    return weights.matrix().transpose().lazyProduct(rows);
}

// Rough, but with no aliases. Through an off-centre filter, a pulse rotates at half the CFO.
double cfo_of_pulse(const ArrayXcf& between, const ArrayXcf& sent) {
    Matrix pairs(2, between.size());
    for (int i : {0, 1}) pairs.row(i) = sent.segment(i, between.size()).cast<Complex>();
    const Matrix taps = product(product_adjoint(between.transpose().cast<Complex>(), pairs),
                                complex_algebra::inverse(product_adjoint(pairs, pairs)));
    return std::arg(taps(0) * conj(taps(1))) / M_PI;
}

// None if the source shows no carrier, and a second sender if its CFO may be an alias.
std::vector<Sender> lock(const Window& window, const Source& source, const Constellation& c,
                         std::optional<double>& evm) {
    const int count = source.count;
    const Signals rows = window.read(counting(source.time, count), source.half_span);
    ArrayXcf z = combined(source.weights, rows);
    z *= float(std::sqrt(c.power / (z.abs2().mean() + 1e-30)));
    const SpectralLine line = viterbi_viterbi(z, c, 0.5, ArrayXf::Ones(count));
    if (!(line.clarity > std::log(count) + kLeastClarity)) return {};
    const ArrayXcf carrier = phasors_of_cycles(line.cycles);
    const ArrayXcf sent = nearest_points(z * carrier.conjugate(), c) * carrier;
    const ArrayXcf fit = sent.conjugate() / sent.abs2().sum();
    evm = std::sqrt((z / (z * fit).sum() - sent).abs2().mean() / c.power);
    std::vector<Sender> senders{{source.time + count / 2, line.cycles_per_sample, source.half_span,
                                 rows.lazyProduct(fit.matrix()).cast<Complex>()}};
    if (window.phases > 1 && !source.half_span) {
        const Signals between = window.read(counting(source.time + 0.5, count - 1));
        const double miss = cfo_of_pulse(combined(source.weights, between), sent) - senders[0].cfo;
        if (const double alias = std::round(miss * c.symmetry); std::abs(alias) > 0)
            senders.emplace_back(Sender(senders[0])).cfo += alias / c.symmetry;
    }
    return senders;
}

// With no decisions: in each segment, the combiner passes the signature and little else.
void follow(Stream& stream, const Sender& sender, const Constellation& c) {
    const Window& window = *stream.window;
    const std::vector<int> edges = stream.own_edges();
    const int count = stream.size(), segments = int(edges.size()) - 1;
    Signals rows = window.read(stream.times, sender.half_span);
    std::vector<ArrayXcf> weights;
    for (int i = 0; i < segments; ++i) {
        const double size = edges[i + 1] - edges[i];
        const double away = stream.times[(edges[i] + edges[i + 1]) / 2] - sender.time;
        const double change =
            (c.power < kCoarse) * (away * away + size * size / 12) / count / count;
        const Matrix covariance =
            scatter({rows.data(), rows.rows(), count}, edges[i], edges[i + 1]);
        weights.push_back(
            mvdr(covariance / (size * c.power), sender.signature, kLoading + kFading * change)
                .cast<Sample>());
    }
    const auto output = [&](const Signals& inputs) {
        ArrayXcf z(count);
        for (int i = 0; i < segments; ++i) {
            const int first = edges[i], size = edges[i + 1] - first;
            z.segment(first, size) = combined(weights[i], inputs.middleCols(first, size));
        }
        return z;
    };
    if (window.phases > 1 && count > kLongRun) {
        // The symbol instants are the peaks of the ripple in the output's power.
        ArrayXcf ripple = ArrayXcf::Zero(count);
        for (const double shift : {0.0, 0.25, 0.5, 0.75}) {
            const ArrayXcf z = output(window.read(stream.times + shift, sender.half_span));
            ripple += z.abs2().min(kLoudest * c.power) * std::polar(1.f, float(2 * M_PI * shift));
        }
        const ArrayXd late = follow_line(as_stream(ripple), kClockCell, 0.5 / kClockCell).cycles;
        stream.times += late - std::round(late[count / 2]);
        rows = window.read(stream.times, sender.half_span);
    }
    stream.z = output(rows);
    stream.derotate(sender.cfo * (stream.times - sender.time));
    for (int i = 0; i < segments; ++i) {
        const auto some = Eigen::seq(edges[i], edges[i + 1] - 1);
        // Too little power is as bad as too much: the sender is off, and what passes is another's.
        const float misfit = std::abs(stream.z(some).abs2().mean() - float(c.power));
        stream.noise_var(some) = std::max(misfit, kLeastNoise);
    }
}

// The symbols among which the sender's burst lies; none if that has not all arrived.
std::optional<Stream> demodulate(Stream stream, const Sender& sender, const Format& format,
                                 int half_span) {
    const Constellation& c = format.constellation;
    const int length = format.block_len, first = std::max(-length, 1 - int(sender.time));
    const int count = std::min(length, int(stream.window->length - sender.time) - 1) - first;
    if (count < length) return {};
    stream.times = counting(sender.time + first, count);
    stream.cycles.setZero(count);
    stream.noise_var.resize(count);
    follow(stream, sender, c);

    const ArrayXd levels = stream.z.abs2().cast<double>() / (c.power * kSmoothing);
    const ArrayXd absence = kAbsent - window_sums(levels, -kSmoothing / 2, count, kSmoothing);
    // For each start up to the sender's time. What has not arrived yet counts as present.
    const ArrayXd misses = window_sums(absence.max(0), 0, 1 - first, length);
    const double least = misses.minCoeff();
    int low = 0, high = -first;
    while (low < high && misses[low] >= kSlack * least + 1) ++low;
    while (low < high && misses[high] >= kSlack * least + 1) --high;
    if (low + length > count || !(least <= kMostAbsence * length)) return {};
    stream = stream.part(low - kSmoothing, high + length + kSmoothing);

    const ArrayXf weights = (stream.noise_var / c.power).max(kClean).square().inverse();
    stream.derotate(viterbi_viterbi(stream.z, c, 0.5 / (kPhaseCell * c.harmonic), weights).cycles);
    Posterior soft = stream.posterior();
    const ArrayXd evidence = soft.evidence.max(-kMostFromOne).min(kMostFromOne);
    const ArrayXf present =
        (window_sums(evidence, -kQuietRun / 2, stream.size(), kQuietRun) > kQuiet).cast<float>();
    soft.mean *= present;
    soft.energy *= present;
    stream.fit(soft, sender.half_span ? half_span : 0);
    return stream;
}

// A marker may be short, and may hide a swap of I and Q, so the CRC has the last word.
void add_starts(Stream stream, int index, const Format& format, std::vector<Start>& starts) {
    const Constellation& c = format.constellation;
    stream.noise_var += kModelError;
    const ArrayXd any_data = stream.posterior().evidence;
    const ArrayXf precision = stream.noise_var.inverse();
    const ArrayXcf rotations = phasors_of_cycles(-counting(0, c.symmetry) / c.symmetry);
    for (int order = 0; order <= int(c.is_complex); ++order) {
        const bool swapped = c.is_complex && format.swapped != bool(order);
        const ArrayXcf marker = swapped ? format.marker.conjugate().eval() : format.marker;
        for (int place = 0; place + format.block_len <= stream.size(); ++place) {
            const auto head = Eigen::seqN(place, marker.size());
            const Sample match = (stream.z(head) * marker.conjugate() * precision(head)).sum();
            const double rest =
                (marker.abs2() * precision(head)).sum() + any_data(head).sum() + order * kDoubt / 2;
            for (int rotation = 0; rotation < c.symmetry; ++rotation) {
                const double score = 2 * (match * rotations[rotation]).real() - rest;
                if (score > -kDoubt) starts.push_back({score, index, place, rotation, swapped});
            }
        }
    }
}

}  // namespace

Acquired acquire(const std::shared_ptr<const Window>& window, const std::vector<int>& edges,
                 const Source& source, const Format& format, int half_span, int most) {
    const Constellation& c = format.constellation;
    Stream empty{window, edges, ArrayXcf::Zero(c.size()), {}, {}, {}, {}};
    for (int i = 0; i < c.size(); ++i) empty.points[c.labels[i] % c.size()] = c.points[i];
    Acquired found;
    std::vector<Stream> streams;
    std::vector<Start> starts;
    for (const Sender& sender : lock(*window, source, c, found.evm)) {
        if (const auto stream = demodulate(empty, sender, format, half_span)) {
            add_starts(*stream, int(streams.size()), format, starts);
            streams.push_back(*stream);
        }
    }
    std::stable_sort(starts.begin(), starts.end(),
                     [](const Start& a, const Start& b) { return a.score > b.score; });
    for (const Start& start : starts) {
        if (int(found.blocks.size()) >= most || start.score < starts[0].score - kDoubt) break;
        Stream block = streams[start.stream].part(start.place, start.place + format.block_len);
        block.derotate(ArrayXd::Constant(block.size(), double(start.rotation) / c.symmetry));
        if (start.swapped) block.points = block.points.conjugate();
        found.blocks.push_back({std::move(block), start.swapped, start.score > kDoubt});
    }
    return found;
}

}  // namespace blindmimo::random_access
