#include "python/ofdm.h"

#include <pybind11/complex.h>

#include "ofdm/acquisition.h"
#include "ofdm/answer.h"
#include "ofdm/prefix.h"
#include "ofdm/slips.h"
#include "ofdm/smoothing.h"
#include "ofdm/validation.h"
#include "ofdm/windows.h"
#include "python/arrays.h"
#include "python/batch.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo::ofdm {
namespace {

template <class T>
using Given = py::array_t<T, py::array::c_style | py::array::forcecast>;
using SharedFrame = std::shared_ptr<Frame>;

template <class T>
Array<T> to_array(const std::vector<T>& values) {
    return Array<T>(values.size(), values.data());
}

template <class T>
Array<T> to_array(const Table<T>& table, int axes) {
    return Array<T>(Shape(table.shape.begin(), table.shape.begin() + axes), table.values.data());
}

template <class T>
Table<T> to_table(const Given<T>& array, const Shape& shape) {
    require_shape(array, shape);
    Table<T> table(shape[0], shape[1], shape.size() > 2 ? shape[2] : 1);
    std::copy_n(array.data(), table.values.size(), table.values.data());
    return table;
}

Table<Sample> to_channel(const Given<Sample>& array, const Frame& frame) {
    return to_table(array, {frame.tones(), frame.n_rx(), frame.n_tx()});
}

Indices rising(const Given<int>& array, int least, int end) {
    const Indices all(array.data(), array.data() + array.size());
    require(all.size() && all[0] >= least && all.back() < end &&
                std::adjacent_find(all.begin(), all.end(), std::greater_equal<>()) == all.end(),
            "indices must rise, and lie within their range");
    return all;
}

Indices tones_of(const Fit& fit, const Given<int>& array) {
    return rising(array, 0, fit.frame->tones());
}

std::vector<double> for_each_stream(const Given<double>& array, const Frame& frame) {
    require_shape(array, {frame.n_tx()});
    return {array.data(), array.data() + array.size()};
}

void without_gil(const std::function<void()>& work) {
    run_tasks(1, 1, [&](auto, Worker&) { work(); });
}

SharedFrame make_frame(const Model& model, const Given<Sample>& units, const Given<Sample>& samples,
                       const Given<int>& frequency) {
    constexpr int kWidest = 1 << 16;  // bins
    require(model.paired && samples.ndim() == 3 && samples.size() && samples.shape(2) > 1 &&
                samples.size() < 1 << 30,
            "the samples do not suit the model");
    require_shape(units, {model.transmitters});
    return std::make_shared<Frame>(
        model, std::vector<Sample>(units.data(), units.data() + units.size()),
        to_table(samples, {frequency.size(), samples.shape(1), samples.shape(2)}),
        rising(frequency, -kWidest, kWidest));
}

Fit locked(SharedFrame frame, const Given<int>& band, const Given<int>& symbols,
           const Given<Sample>& rough, const Given<double>& delays, int look) {
    require(look > 0, "look must be positive");
    Fit fit(frame, rising(symbols, 0, frame->length()));
    const Indices tones = tones_of(fit, band);
    const Table<Sample> channel = to_channel(rough, *frame);
    const std::vector<double> expected = for_each_stream(delays, *frame);
    without_gil([&] { lock(fit, tones, channel, expected, look); });
    return fit;
}

Fit started(SharedFrame frame, const Given<int>& band, const Given<int>& symbols,
            const Given<Sample>& channel, const Given<double>& phase, const Given<double>& delays) {
    Fit fit(frame, rising(symbols, 0, frame->length()));
    fit.channel = to_channel(channel, *frame);
    fit.phase = to_table(phase, {frame->n_tx(), frame->length()});
    start(fit, tones_of(fit, band), for_each_stream(delays, *frame));
    return fit;
}

void run(Fit& fit, const Given<int>& given, int rounds, bool converges) {
    const Indices tones = tones_of(fit, given);
    without_gil([&] { fit.run(tones, rounds, converges); });
}

void extend_band(Fit& fit, const Given<int>& given) {
    const Indices band = tones_of(fit, given);
    without_gil([&] { extend(fit, band); });
}

Fit restarted(const Fit& fit, const Given<int>& tones, const Given<Sample>& channel) {
    return fit.restarted(tones_of(fit, tones), to_channel(channel, *fit.frame));
}

Array<Sample> derotated(const Fit& fit, const Given<Sample>& given) {
    Table<Sample> channel = to_channel(given, *fit.frame);
    derotate(fit, every(fit.frame->tones()), channel);
    return to_array(channel, 3);
}

py::tuple chained(const Fit& fit, const Given<int>& tones, const Given<Sample>& given,
                  double spread) {
    Table<Sample> channel = to_channel(given, *fit.frame);
    const double error = chain(fit, tones_of(fit, tones), spread, channel);
    return named("Chained", to_array(channel, 3), error);
}

// With each entry as the 2x2 cell that multiplies I and Q.
Array<double> real_cells(const Table<Sample>& matrices) {
    const auto [count, rows, columns] = matrices.shape;
    Table<double> cells(count, 2 * rows, 2 * columns);
    for (int row = 0; row < count * rows; ++row) {
        double *const upper = &cells(0, 2 * row), *const lower = upper + 2 * columns;
        for (int c = 0; c < columns; ++c) {
            const Sample entry = matrices(0, row, c);
            upper[2 * c] = lower[2 * c + 1] = entry.real();
            upper[2 * c + 1] = -(lower[2 * c] = entry.imag());
        }
    }
    return to_array(cells, 3);
}

py::tuple decided(const Fit& fit, const Given<int>& given) {
    const Indices heeded = rising(given, 0, fit.frame->n_tx());
    Decided out;
    without_gil([&] { out = decide(fit, heeded); });
    return named("OfdmDecided", to_array(out.indices, 3), real_cells(out.combiner),
                 to_array(out.noise_power), to_array(out.data), to_array(out.full));
}

Array<std::uint8_t> status_codes(const Fit& fit) {
    std::vector<std::uint8_t> codes;
    without_gil([&] {
        for (const Status status : statuses(fit)) codes.push_back(std::uint8_t(status));
    });
    return to_array(codes);
}

py::tuple matched(const Given<Sample>& overlap, const Model& model, bool any_phase) {
    const int n_tx = model.transmitters;
    const Labelling best = match_columns(to_table(overlap, {n_tx, n_tx}), model, any_phase);
    return named("ColumnMatch", to_array(best.order), to_array(best.phasors));
}

Array<double> smoothed_phase(const Given<double>& measured, double variance) {
    std::vector<double> radians(measured.data(), measured.data() + measured.size());
    smooth_phase(radians, variance);
    return to_array(radians);
}

Answer answer_of(const Fit& fit, const Given<std::uint8_t>& given) {
    const Frame& frame = *fit.frame;
    Table<std::uint8_t> indices = to_table(given, {frame.tones(), frame.n_tx(), frame.length()});
    for (int k = 0; k < frame.tones(); ++k) {
        for (int i = 0; i < frame.n_tx(); ++i) {
            std::uint8_t highest = 0;
            for (int t = 0; t < frame.length(); ++t) highest = std::max(highest, indices(k, i, t));
            require(highest < frame.model[i].size(), "an index names no point");
        }
    }
    return {fit, std::move(indices)};
}

Array<double> edge_delays(const Answer& answer, const Given<Sample>& periods, int prefix,
                          const Given<int>& later, const Given<int>& bins, double scale) {
    const Frame& frame = *answer.frame;
    require(periods.ndim() == 3 && 0 <= prefix && prefix < periods.shape(2),
            "each period must hold an FFT");
    const int fft_len = int(periods.shape(2)) - prefix;
    require_shape(periods, {frame.n_rx(), frame.length(), prefix + fft_len});
    require_shape(bins, {frame.tones()});
    return to_array(answer.edge_delays(
        {periods.data(), prefix, fft_len, rising(bins, -fft_len, fft_len), scale},
        rising(later, 1, frame.length())));
}

// In double precision, as the gain may be beyond single.
Array<std::complex<double>> scaled(const Table<Sample>& table, double gain) {
    Array<std::complex<double>> out(Shape(table.shape.begin(), table.shape.end()));
    std::transform(table.values.begin(), table.values.end(), out.mutable_data(),
                   [gain](std::complex<double> value) { return value * gain; });
    return out;
}

py::tuple described(const Answer& answer, double scale) {
    const auto [count, n_tx, length] = answer.indices.shape;
    Array<double> phase(Shape{count, n_tx, length});
    double* out = phase.mutable_data();
    for (int k = 0; k < count; ++k) {
        for (int i = 0; i < n_tx; ++i) {
            for (int t = 0; t < length; ++t) *out++ = answer.phase(k, i, t);
        }
    }
    return named("OfdmDescribed", to_array(answer.indices, 3), scaled(answer.channel, scale), phase,
                 to_array(answer.rates(), 2), to_array(answer.next_channel(), 3));
}

template <class T>
py::tuple screened(const Array<std::complex<T>>& samples) {
    require(samples.ndim() == 3 && samples.size() && samples.size() < 1 << 30,
            "an array has the wrong shape");
    const int count = int(samples.shape(0)), size = int(samples.size() / count) * 2;
    const T* const values = reinterpret_cast<const T*>(samples.data());
    const Screened found = screen(values, count, size);
    Array<Sample> live(Shape{int(found.live.size()), samples.shape(1), samples.shape(2)});
    float* out = reinterpret_cast<float*>(live.mutable_data());
    const double gain = 1 / found.scale;
    for (const int k : found.live) {
        const T* const row = values + std::size_t(k) * size;
        out = std::transform(row, row + size, out, [gain](T value) { return float(value * gain); });
    }
    std::vector<std::uint8_t> codes;
    for (const Status status : found.statuses) codes.push_back(std::uint8_t(status));
    return named("ScreenedTones", to_array(codes), to_array(found.live), live, found.scale);
}

using Rows = py::array_t<Sample, 0>;

std::vector<const Sample*> rows_of(const Rows& samples, int fft_len) {
    require(samples.ndim() == 2 && samples.strides(1) == sizeof(Sample) && fft_len > 0 &&
                samples.shape(1) >= fft_len,
            "rows must be contiguous, and hold an FFT");
    std::vector<const Sample*> rows;
    for (int r = 0; r < samples.shape(0); ++r) rows.push_back(samples.data(r));
    return rows;
}

py::tuple prefix_runs(const Rows& samples, int fft_len, int prefix, const Indices& periods,
                      int slack, int expected) {
    require(prefix > 0 && slack >= 0 && periods.size() &&
                *std::min_element(periods.begin(), periods.end()) > slack,
            "the periods must exceed the slack");
    const Repeats found(rows_of(samples, fft_len), int(samples.shape(1)), fft_len);
    const std::vector<float> metric = found.metric(prefix);
    py::list runs;
    for (const Indices& run : find_runs(metric, periods, slack, expected))
        runs.append(to_array(std::vector<std::int64_t>(run.begin(), run.end())));
    return named("PrefixRuns", runs, to_array(metric), to_array(found.power));
}

Folded folded(const Rows& samples, int fft_len, const Given<int>& starts, int count) {
    require(count >= 0, "count must not be negative");
    const std::vector<const Sample*> rows = rows_of(samples, fft_len);
    return {rows, fft_len, rising(starts, 0, int(samples.shape(1)) - fft_len - count + 1), count};
}

py::tuple fold_prefixes(const Rows& samples, int fft_len, const Given<int>& starts, int count) {
    const Folded sums = folded(samples, fft_len, starts, count);
    return named("FoldedPrefixes", to_array(sums.product), to_array(sums.energy));
}

// `starts` lie half a prefix before the prefixes.
py::tuple place_fft_window(const Rows& samples, int fft_len, int prefix, const Given<int>& starts) {
    const Timing found =
        place_window(folded(samples, fft_len, starts, prefix + prefix / 2 * 2), prefix);
    return named("FftWindow", found.window, found.delay, found.cfo);
}

Array<Sample> periods_of(const Rows& samples, const Given<int>& given, int length, double cycles,
                         double frequency) {
    const std::vector<const Sample*> rows = rows_of(samples, length);
    const Indices starts = rising(given, 0, int(samples.shape(1)) - length + 1);
    Array<Sample> out(Shape{samples.shape(0), given.size(), length});
    cut_periods(rows, starts, length, cycles, frequency, out.mutable_data());
    return out;
}

int whole_cfo_of(const Given<Sample>& spectra, const Given<int>& frequency) {
    require(spectra.ndim() == 3 && spectra.size(), "an array has the wrong shape");
    const int size = int(spectra.shape(2));
    return whole_cfo(spectra.data(), int(spectra.size() / size), size,
                     rising(frequency, -(size / 2), size - size / 2));
}

}  // namespace
}  // namespace blindmimo::ofdm

void blindmimo::bind_ofdm(py::module_& module) {
    using ofdm::Answer, ofdm::Fit, ofdm::Given, ofdm::to_array;
    py::class_<ofdm::Frame, ofdm::SharedFrame>(module, "OfdmFrame", py::module_local())
        .def(py::init(&ofdm::make_frame), "model"_a, "units"_a, "samples"_a, "frequency"_a)
        .def("lock", ofdm::locked, "band"_a, "symbols"_a, "rough"_a, "delays"_a, "look"_a)
        .def("start", ofdm::started, "band"_a, "symbols"_a, "channel"_a, "phase"_a, "delays"_a);
    py::class_<Fit>(module, "OfdmFit", py::module_local())
        .def("run", ofdm::run, "tones"_a, "rounds"_a, "converges"_a = false)
        .def("extend", ofdm::extend_band, "band"_a)
        .def("restarted", ofdm::restarted, "tones"_a, "channel"_a)
        .def("derotated", ofdm::derotated, "channel"_a)
        .def("chained", ofdm::chained, "tones"_a, "channel"_a, "spread"_a)
        .def("decide", ofdm::decided, "heeded"_a)
        .def("answer", ofdm::answer_of, "indices"_a)
        .def(
            "change_from",
            [](const Fit& fit, const Given<ofdm::Sample>& last) {
                return fit.change_from(ofdm::to_channel(last, *fit.frame));
            },
            "channel"_a)
        .def("statuses", ofdm::status_codes)
        .def("reset_profile",
             [](Fit& fit) {
                 fit.reset_profile(ofdm::every(fit.frame->tones()), fit.delays(),
                                   ofdm::kDelaySpread);
             })
        .def_readonly("score", &Fit::score)
        .def_readonly("is_clear", &Fit::is_clear)
        .def_readonly("is_sure", &Fit::is_sure)
        .def_property(
            "symbols", [](const Fit& fit) { return to_array(fit.symbols); },
            [](Fit& fit, const Given<int>& given) {
                fit.symbols = ofdm::rising(given, 0, fit.frame->length());
            })
        .def_property(
            "channel", [](const Fit& fit) { return to_array(fit.channel, 3); },
            [](Fit& fit, const Given<ofdm::Sample>& given) {
                fit.channel = ofdm::to_channel(given, *fit.frame);
            })
        .def_property_readonly("estimates",
                               [](const Fit& fit) { return to_array(fit.estimates, 3); })
        .def_property_readonly("phase", [](const Fit& fit) { return to_array(fit.phase, 2); })
        .def_property_readonly("variance", [](const Fit& fit) { return to_array(fit.variance, 2); })
        .def_property_readonly("delays", [](const Fit& fit) { return to_array(fit.delays()); })
        .def_property_readonly("missed", [](const Fit& fit) { return to_array(fit.missed()); });
    py::class_<Answer>(module, "OfdmAnswer", py::module_local())
        .def("edge_delays", ofdm::edge_delays, "periods"_a, "prefix"_a, "later"_a, "bins"_a,
             "scale"_a)
        .def(
            "take_delays",
            [](Answer& answer, const Given<double>& delays) {
                answer.take_delays(ofdm::for_each_stream(delays, *answer.frame));
            },
            "delays"_a)
        .def(
            "follow",
            [](Answer& answer, const Given<ofdm::Sample>& last) {
                const auto [order, change] = answer.follow(ofdm::to_channel(last, *answer.frame));
                return named("Followed", to_array(order), change);
            },
            "last"_a)
        .def("describe", ofdm::described, "scale"_a);
    module.attr("OFDM_SYMBOL_COST") = ofdm::kSymbolCost;
    module.def("match_columns", ofdm::matched, "overlap"_a, "model"_a, "any_phase"_a);
    module.def("smooth_common_phase", ofdm::smoothed_phase, "measured"_a, "variance"_a);
    module.def("screen_tones", ofdm::screened<float>, "samples"_a.noconvert());
    module.def("screen_tones", ofdm::screened<double>, "samples"_a);
    module.def("place_fft_window", ofdm::place_fft_window, "samples"_a, "fft_len"_a, "prefix"_a,
               "starts"_a);
    module.def("cut_periods", ofdm::periods_of, "samples"_a, "starts"_a, "length"_a, "cycles"_a,
               "frequency"_a);
    module.def("whole_cfo", ofdm::whole_cfo_of, "spectra"_a, "frequency"_a);
    module.def("prefix_runs", ofdm::prefix_runs, "samples"_a, "fft_len"_a, "prefix"_a, "periods"_a,
               "slack"_a, "expected"_a);
    module.def("fold_prefixes", ofdm::fold_prefixes, "samples"_a, "fft_len"_a, "starts"_a,
               "count"_a);
}
