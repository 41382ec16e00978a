#include "python/ofdm.h"

#include <pybind11/complex.h>

#include "ofdm/acquisition.h"
#include "ofdm/prefix.h"
#include "ofdm/slips.h"
#include "ofdm/smoothing.h"
#include "ofdm/validation.h"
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

py::tuple decided(const Fit& fit, const Given<int>& given) {
    const Indices heeded = rising(given, 0, fit.frame->n_tx());
    Decided out;
    without_gil([&] { out = decide(fit, heeded); });
    return named("OfdmDecided", to_array(out.indices, 3), to_array(out.combiner, 3),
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

Array<Sample> smoothed_channel(const Given<int>& bins, const Given<Sample>& estimates,
                               const Given<double>& variance, const Given<double>& profile) {
    require(estimates.ndim() == 3, "an array has the wrong shape");
    const int count = int(bins.size()), n_tx = int(estimates.shape(2));
    const Smoothed out =
        smooth_channel(rising(bins, -(1 << 16), 1 << 16), every(count),
                       to_table(estimates, {count, estimates.shape(1), n_tx}),
                       to_table(variance, {count, n_tx}), to_table(profile, {n_tx, kDelays}));
    return to_array(out.channel, 3);
}

Repeats repeats(const py::array_t<Sample, 0>& samples, int fft_len) {
    require(samples.ndim() == 2 && samples.strides(1) == sizeof(Sample) && fft_len > 0 &&
                samples.shape(1) >= fft_len,
            "rows must be contiguous, and hold an FFT");
    std::vector<const Sample*> rows;
    for (int r = 0; r < samples.shape(0); ++r) rows.push_back(samples.data(r));
    return {rows, int(samples.shape(1)), fft_len};
}

py::tuple prefix_runs(const py::array_t<Sample, 0>& samples, int fft_len, int prefix,
                      const Indices& periods, int slack, int expected) {
    require(prefix > 0 && slack >= 0 && periods.size() &&
                *std::min_element(periods.begin(), periods.end()) > slack,
            "the periods must exceed the slack");
    const Repeats found = repeats(samples, fft_len);
    const std::vector<double> metric = found.metric(prefix);
    py::list runs;
    for (const Indices& run : find_runs(metric, periods, slack, expected))
        runs.append(to_array(std::vector<std::int64_t>(run.begin(), run.end())));
    return named("PrefixRuns", runs, to_array(metric), to_array(found.power));
}

// The product and the energy at `count` places from each start on, summed over the starts.
py::tuple fold_prefixes(const py::array_t<Sample, 0>& samples, int fft_len,
                        const Given<int>& starts, int count) {
    require(count >= 0, "count must not be negative");
    const Repeats found = repeats(samples, fft_len);
    std::vector<Sample> product(count);
    std::vector<float> energy(count);
    for (const int start : rising(starts, 0, int(found.product.size()) - count + 1)) {
        for (int t = 0; t < count; ++t)
            product[t] += found.product[start + t], energy[t] += found.energy[start + t];
    }
    return named("FoldedPrefixes", to_array(product), to_array(energy));
}

}  // namespace
}  // namespace blindmimo::ofdm

void blindmimo::bind_ofdm(py::module_& module) {
    using ofdm::Fit, ofdm::Given, ofdm::to_array;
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
        .def_property_readonly("clock", [](const Fit& fit) { return to_array(fit.clock); })
        .def_property_readonly("delays", [](const Fit& fit) { return to_array(fit.delays()); })
        .def_property_readonly("missed", [](const Fit& fit) { return to_array(fit.missed()); });
    module.attr("OFDM_SYMBOL_COST") = ofdm::kSymbolCost;
    module.def("match_columns", ofdm::matched, "overlap"_a, "model"_a, "any_phase"_a);
    module.def("smooth_common_phase", ofdm::smoothed_phase, "measured"_a, "variance"_a);
    module.def("smooth_across_tones", ofdm::smoothed_channel, "bins"_a, "estimates"_a, "variance"_a,
               "profile"_a);
    module.def("prefix_runs", ofdm::prefix_runs, "samples"_a, "fft_len"_a, "prefix"_a, "periods"_a,
               "slack"_a, "expected"_a);
    module.def("fold_prefixes", ofdm::fold_prefixes, "samples"_a, "fft_len"_a, "starts"_a,
               "count"_a);
}
