#include "access/acquisition.h"

#include <algorithm>

#include "sync/mth_power.h"

namespace blindmimo::random_access {
namespace {

constexpr double kLeastClarity = 2;  // over log(symbols); noise has such a peak one time in three
constexpr double kFading = 4;  // more loading, as the signature ages over the length of a stream
constexpr double kCoarse = 8;  // power; from 16-QAM on, deep nulls matter more than fading

constexpr int kSmoothing = 16;        // symbols over which a sender's power is measured
constexpr double kAbsent = 0.45;      // of that power; less shows that it is off the air
constexpr double kMostAbsence = 0.1;  // of a block; being off for a quarter of it misses by this
constexpr double kSlack = 1.2;        // times the least miss, and 1 more, is as good but for noise
constexpr float kModelError = 0.1f;   // is added to the noise, for errors in timing and phase
constexpr double kDoubt = 8;          // nats, which rule out a start, or else chance
// A symbol is left out of the first fit if those around it favour silence. One alone cannot.
constexpr int kQuietRun = 5;
constexpr double kMostFromOne = 2, kQuiet = -3;  // nats, from each and from all

struct Start {
    double score;  // the marker's log-likelihood, against that of any data
    int stream, place, rotation;
    bool swapped;
};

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
    return mixture(weights, rows_from(rows), int(rows.cols()));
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
                                 rows.lazyProduct(fit.matrix()).cast<Complex>(), 0}};
    if (window.phases > 1 && !source.half_span) {
        const Signals between = window.read(counting(source.time + 0.5, count - 1));
        const double miss = cfo_of_pulse(combined(source.weights, between), sent) - senders[0].cfo;
        if (const double alias = std::round(miss * c.symmetry); std::abs(alias) > 0)
            senders.emplace_back(Sender(senders[0])).cfo += alias / c.symmetry;
    }
    return senders;
}

// The symbols among which the sender's burst lies; none if that has not all arrived.
std::optional<Stream> demodulate(Stream stream, Sender sender, const Format& format,
                                 int half_span) {
    const Constellation& c = format.constellation;
    const int length = format.block_len, first = std::max(-length, 1 - int(sender.time));
    const int count = std::min(length, int(stream.window->length() - sender.time) - 1) - first;
    if (count < length) return {};
    stream.times = counting(sender.time + first, count);
    sender.fading = c.power < kCoarse ? kFading / count / count : 0;
    follow(stream, sender, c);

    const ArrayXd levels = stream.z.abs2().cast<double>() / (c.power * kSmoothing);
    const ArrayXd absence = kAbsent - window_sums(levels, -kSmoothing / 2, count, kSmoothing);
    // For each start up to the sender's time. What has not arrived yet counts as present.
    const ArrayXd misses = window_sums(absence.max(0.0), 0, 1 - first, length);
    const double least = misses.minCoeff();
    int low = 0, high = -first;
    while (low < high && misses[low] >= kSlack * least + 1) ++low;
    while (low < high && misses[high] >= kSlack * least + 1) --high;
    if (low + length > count || !(least <= kMostAbsence * length)) return {};
    stream = stream.part(low - kSmoothing, high + length + kSmoothing);

    follow_carrier(stream, c);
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
    const Stream empty = empty_stream(window, edges, c);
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
