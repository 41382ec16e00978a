#include "equalize/carrier.h"
#include "equalize/channel.h"
#include "equalize/extraction.h"
#include "equalize/fir.h"
#include "equalize/openings.h"
#include "equalize/relock.h"
#include "equalize/sampler.h"
#include "python/equalize.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using namespace equalize;
using Values = Converted<Sample>;

// From (rows, count) or (count). It is padded with zeros to `least` columns.
Signal as_signal(const Values& array, int margin = 0, int least = 0) {
    require(array.size() > 0 && (array.ndim() == 1 || array.ndim() == 2),
            "a signal has the wrong shape");
    const int count = int(array.shape(array.ndim() - 1));
    Signal signal(int(array.size() / count), std::max(count, least), margin);
    const Sample* from = array.data();
    for (int row = 0; row < signal.rows(); ++row)
        for (int t = 0; t < count; ++t) signal.set(row, t, *from++);
    return signal;
}

// With `before` zeros before the signal, and as many columns of it as fit.
Array<Sample> as_array(const Signal& signal, int count, int before = 0) {
    Array<Sample> array(Shape{signal.rows(), count});
    std::fill_n(array.mutable_data(), array.size(), 0);
    const int used = std::min(signal.count(), count - before);
    for (int row = 0; row < signal.rows(); ++row) {
        Sample* const to = array.mutable_data(row) + before;
        for (int t = 0; t < used; ++t) to[t] = signal.at(row, t);
    }
    return array;
}

Array<Sample> as_array(const Taps& taps) {
    return Array<Sample>(Shape{taps.outputs, taps.inputs, taps.length}, taps.values.data());
}

// Rows of taps, centred, with as many columns as `x`.
Array<Sample> filtered(const Values& taps, const Values& x) {
    const Taps filter = as_taps(taps);
    const Signal in = as_signal(x, filter.length);
    require(in.rows() == filter.inputs, "the taps do not suit the signal");
    return as_array(convolve(filter, in, filter.length / 2, in.count()), in.count());
}

Array<Sample> gram_of_delays(const Values& x, int length) {
    const Signal signal = as_signal(x);
    require(length > 0 && length <= signal.count(), "the signal is too short");
    return as_array(delayed_gram(signal, length - 1, signal.count() - length + 1, length));
}

py::tuple fit(const Values& samples, const Values& symbols, int half_span, int edge,
              const std::vector<float>& var) {
    require(half_span >= 0 && edge >= 0, "the half_span is negative");
    const Signal all = as_signal(samples), x = as_signal(symbols, half_span);
    require(all.count() == x.count() && all.count() > 2 * edge && int(var.size()) == x.rows(),
            "the signals do not suit");
    const Signal y = all.part(edge, all.count() - 2 * edge);
    const Taps taps = fit_channel(y, x, edge, 2 * half_span + 1, var);
    return named("ChannelFit", as_array(taps),
                 as_array(residual(y, taps, x, edge), x.count(), edge));
}

// `edge` symbols at each end count only in the means.
py::tuple decide(const Values& z, const Converted<double>& phase, float noise_var,
                 const Points& points, int edge) {
    const Signal signal = as_signal(z);
    const int count = signal.count();
    require_shape(phase, {z.size()});
    Reals cycles(1, count), weights(1, count);
    const double* const radians = phase.data();
    for (int t = 0; t < count; ++t) {
        const double whole = radians[t] * (1 / kTwoPi);
        cycles[0][t] = float(whole - (whole + 0x1.8p52 - 0x1.8p52));
        weights[0][t] = t >= edge && t < count - edge;
    }
    Signal means(1, count);
    const SoftMeans soft =
        soft_decisions(signal, {0, 0, count}, cycles[0], weights[0], noise_var, points, means);
    return named("SoftDecisions", py::object(as_array(means, count)[py::int_(0)]), soft.var,
                 soft.noise, soft.evidence);
}

// The best smoothing is found for noise of that variance.
py::tuple smooth_phase(const Values& z, const Values& means, const Converted<double>& phase,
                       float noise_var) {
    require_shape(z, {phase.size()});
    require_shape(means, {phase.size()});
    const Signal signal = as_signal(z);
    Array<double> out(phase.size());
    double* const values = out.mutable_data();
    for (int t = 0; t < signal.count(); ++t) values[t] = phase.data()[t] * (1 / kTwoPi);
    Carrier carrier(signal.count());
    carrier.set_cycles(values);
    carrier.measure(signal, as_signal(means), 0);
    const Risks risks = carrier.risks(noise_var);
    const int smoothing = kSmoothings[std::min_element(risks.begin(), risks.end()) - risks.begin()];
    carrier.smooth(smoothing);
    for (int t = 0; t < signal.count(); ++t) values[t] = kTwoPi * carrier.at(t);
    return named("SmoothPhase", out, smoothing);
}

py::tuple extract(const Values& white, const Values& starts, bool improper, int iterations) {
    const Signal rows = as_signal(white), first = as_signal(starts);
    require(rows.count() == first.count(), "the signals differ in length");
    const Extracted found = least_kurtosis(rows, first, improper, iterations);
    return named("Extracted", py::object(as_array(found.z, rows.count())[py::int_(0)]),
                 found.kurtosis);
}

// A Canceller for any number of symbols up to kLongestFft, which it pads with zeros.
class PaddedCanceller {
public:
    PaddedCanceller(const Values& samples, const Values& taps, const NoiseModel& noise)
        : count_(int(samples.shape(1))),
          streams_(int(taps.shape(1))),
          size_(fft_size(count_ + int(taps.shape(2)) / 2)),
          canceller_(streams_, size_) {
        require_shape(samples, {noise.whitening().inputs, count_});
        require(taps.shape(0) == samples.shape(0) && streams_ <= kMaxStreams &&
                    taps.shape(2) + 2 * NoiseModel::kLongest <= size_,
                "the taps do not suit the samples");
        canceller_.set_channel(as_taps(taps), noise.whitening());
        canceller_.set_samples(as_signal(samples, 0, size_));
    }

    py::tuple solve() {
        canceller_.solve();
        return named("Equalised", as_array(canceller_.z(), count_),
                     Array<float>(streams_, canceller_.z_var().data()));
    }

    void learn(const Values& means, const std::vector<float>& var) {
        require_shape(means, {streams_, count_});
        require(int(var.size()) == streams_, "each stream needs a variance");
        PerStream each{};
        std::copy(var.begin(), var.end(), each.begin());
        canceller_.learn(canceller_.z_var(), as_signal(means, 0, size_), each);
    }

private:
    static int fft_size(int count) {
        require(count <= kLongestFft, "too many symbols");
        int size = kShortestFft;
        while (size < count) size *= 2;
        return size;
    }

    int count_, streams_, size_;
    Canceller canceller_;
};

py::object lock_again(Sampler sampler, const Values& samples, std::int64_t start,
                      const Array<float>& bank, int count, const Values& channel,
                      const NoiseModel& noise, const std::vector<Points>& points,
                      const std::vector<const Constellation*>& constellations,
                      const std::vector<double>& cfos, bool drift) {
    const Taps taps = as_taps(channel);
    const std::size_t streams = taps.inputs;
    require(samples.ndim() == 2 && samples.shape(0) * sampler.phases() == taps.outputs &&
                taps.outputs == noise.whitening().inputs && taps.length % 2 == 1 &&
                streams <= kMaxStreams && points.size() == streams &&
                constellations.size() == streams && cfos.size() == streams,
            "the taps do not suit the samples");
    require(count > 2 * taps.length && count < kLongestFft - taps.length && count % kCell == 0,
            "too few or too many symbols");
    require(sampler.sps >= 1 && std::abs(sampler.period / sampler.sps - 1) < 0.1 &&
                std::abs(sampler.time) < 1e15,
            "the clock is out of range");
    require_shape(bank, {std::max<py::ssize_t>(bank.shape(0), 1),
                         std::max<py::ssize_t>(bank.shape(1) / 16, 1) * 16});
    const Pieces::Piece all{samples.data(), samples.shape(1), start, samples.shape(1)};
    const Input input{{int(samples.shape(0)), {all}},
                      {bank.data(), int(bank.shape(0)), int(bank.shape(1))}};
    std::vector<Sender> senders;
    for (std::size_t k = 0; k < streams; ++k) {
        require(constellations[k], "each stream needs a constellation");
        senders.push_back({points[k], *constellations[k], cfos[k]});
    }
    const auto found = [&] {
        const py::gil_scoped_release release;
        Signal signal(taps.outputs, count);
        sampler.read(input, count, signal, 0);
        return relock(signal, taps, noise, senders, drift);
    }();
    if (!found) return py::none();
    Array<double> radians(Shape{taps.inputs, count});
    double* to = radians.mutable_data();
    for (const auto& row : found->cycles)
        for (const double cycles : row) *to++ = kTwoPi * cycles;
    return named("Relocked", as_array(found->taps), radians);
}

// `count` symbols of each, or all.
std::vector<Symbols> as_symbols(const std::vector<Values>& rows, py::ssize_t count) {
    require(!rows.empty(), "there are no streams");
    std::vector<Symbols> symbols;
    for (const Values& row : rows)
        symbols.emplace_back(row.data(), row.data() + std::min(count, row.size()));
    return symbols;
}

py::tuple find_openings(const std::vector<Values>& streams, const std::vector<Values>& marker,
                        int lead, int error, int latest) {
    constexpr int kLongest = 512;  // of a marker, and of each distance
    require(std::min({lead, error, latest}) >= 0 && std::max({lead, error, latest}) <= kLongest,
            "the distances are out of range");
    const std::vector<Symbols> symbols = as_symbols(streams, lead + latest + error + kLongest);
    const std::vector<int> firsts = first_symbols(symbols, lead, error, latest);
    std::optional<std::vector<int>> markers;
    if (!marker.empty()) markers = opening_markers(symbols, as_symbols(marker, kLongest), firsts);
    return named("Openings", firsts, markers);
}

NoiseModel fitted_noise(const Values& residual, int phases) {
    const Signal signal = as_signal(residual);
    require((phases == 1 || phases == 2) && signal.rows() % phases == 0 &&
                signal.count() >= NoiseModel::kLongest,
            "the residual has the wrong shape");
    NoiseModel noise(signal.rows(), phases);
    noise.add(signal, 0);
    noise.fit();
    return noise;
}

}  // namespace

Taps as_taps(const Values& array) {
    require(array.ndim() == 3 && array.size() > 0, "the taps have the wrong shape");
    Taps taps(int(array.shape(0)), int(array.shape(1)), int(array.shape(2)));
    std::copy_n(array.data(), array.size(), taps.values.begin());
    return taps;
}

void bind_acquisition(py::module_& module) {
    copyable_class<Points>(module, "Points")
        .def(py::init([](std::vector<Sample> all, std::vector<float> levels, bool is_real,
                         Sample tilt, float half_step) {
                 require(!all.empty(), "there are no points");
                 return Points{all, levels, is_real, tilt, half_step};
             }),
             "points"_a, "levels"_a, "is_real"_a, "tilt"_a, "half_step"_a);
    copyable_class<NoiseModel>(module, "NoiseModel")
        .def(py::init(&fitted_noise), "residual"_a, "phases"_a)
        .def_property_readonly("has_tones", &NoiseModel::has_tones)
        .def_property_readonly("power", &NoiseModel::power)
        .def(
            "whiten_taps",
            [](const NoiseModel& noise, const Values& taps) {
                require(taps.shape(0) == noise.whitening().inputs, "the taps do not suit");
                return as_array(cascade(as_taps(taps), noise.whitening()));
            },
            "taps"_a);
    py::class_<PaddedCanceller>(module, "Canceller", py::module_local())
        .def(py::init<const Values&, const Values&, const NoiseModel&>(), "samples"_a, "taps"_a,
             "noise"_a)
        .def("solve", &PaddedCanceller::solve)
        .def("learn", &PaddedCanceller::learn, "means"_a, "var"_a);
    module.def("relock", lock_again, "sampler"_a, "samples"_a, "start"_a, "bank"_a, "count"_a,
               "taps"_a, "noise"_a, "points"_a, "constellations"_a, "cfos"_a, "drift"_a);
    module.def("find_openings", find_openings, "streams"_a, "marker"_a, "lead"_a, "error"_a,
               "latest"_a);
    module.def("convolve", filtered, "taps"_a, "x"_a);
    module.def("delayed_gram", gram_of_delays, "x"_a, "length"_a);
    module.def("fit_channel", fit, "samples"_a, "symbols"_a, "half_span"_a, "edge"_a, "var"_a);
    module.def("soft_decisions", decide, "z"_a, "phase"_a, "noise_var"_a, "points"_a, "edge"_a = 0);
    module.def("smooth_phase", smooth_phase, "z"_a, "means"_a, "phase"_a, "noise_var"_a);
    module.def("least_kurtosis", extract, "white"_a, "starts"_a, "improper"_a, "iterations"_a);
}

}  // namespace blindmimo
