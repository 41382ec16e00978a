#include "equalize/queues.h"
#include "python/equalize.h"
#include "python/front_end.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using namespace equalize;

struct Hops {
    std::vector<Hop> all;
};

Tracker make_tracker(const Sampler& sampler, const Converted<Sample>& channel,
                     const NoiseModel& noise, const std::vector<StreamState>& streams, bool drift) {
    const Taps taps = as_taps(channel);
    require(taps.outputs == noise.whitening().inputs && noise.phases() == sampler.phases() &&
                taps.inputs == int(streams.size()) && taps.inputs <= kMaxStreams &&
                taps.length % 2 == 1 && taps.length <= 153,
            "the taps do not suit the streams");
    require(sampler.sps >= 1 && std::abs(sampler.period / sampler.sps - 1) < 0.1 &&
                std::abs(sampler.time) < 1e15,
            "the clock is out of range");
    return Tracker(sampler, ChannelTracker(taps, noise), streams, drift);
}

Input as_input(const Tracker& tracker, PieceList& pieces, const Array<float>& bank) {
    return {as_pieces(pieces, tracker.antennas()), as_bank(bank)};
}

void rewind_moving(Tracker& tracker, const Converted<Sample>& velocity, PieceList pieces,
                   const Array<float>& bank, int symbols, int passes) {
    const Taps& taps = tracker.channel().taps();
    require_shape(velocity, {taps.outputs, taps.inputs, taps.length});
    require(symbols >= 0, "it cannot rewind forwards");
    tracker.rewind(as_input(tracker, pieces, bank), as_taps(velocity), symbols, passes);
}

// The hops that read nothing after `until`; if `final`, all that begin before it. If there are
// `queues`, the hops go there at once, while they are still in the cache.
Hops run(Tracker& tracker, PieceList pieces, const Array<float>& bank, double until, int passes,
         bool final, StreamQueues* queues) {
    require(until < 1e15, "there must be an end");
    require(!queues || queues->streams() == tracker.streams(), "the queues have other streams");
    const Input input = as_input(tracker, pieces, bank);
    const py::gil_scoped_release release;
    Hops hops;
    while ((final ? tracker.next_instant() : tracker.next_end()) <= until) {
        Hop hop = tracker.hop(input, passes);
        queues ? queues->add(hop) : hops.all.push_back(std::move(hop));
    }
    return hops;
}

// Each stream's values with the carrier's phase taken out, and zeros where it is absent.
std::vector<Array<Sample>> derotated(const Hops& hops) {
    std::vector<Array<Sample>> streams;
    for (int k = 0; !hops.all.empty() && k < hops.all[0].separate.rows(); ++k) {
        std::vector<Sample> values;
        for (const Hop& hop : hops.all)
            for (int t = hop.first[k]; t < hop.separate.count(); ++t)
                values.push_back(hop.separate.at(k, t) *
                                 std::polar(hop.present[k][t], -float(kTwoPi) * hop.cycles[k][t]));
        streams.emplace_back(values.size(), values.data());
    }
    return streams;
}

// Of each stream in one hop.
py::list variances(const Hops& hops, std::size_t index) {
    const Hop& hop = hops.all.at(index);
    py::list pairs;
    for (int k = 0; k < hop.separate.rows(); ++k)
        pairs.append(named("Variances", hop.separate_var[k], hop.joint_covariance(k, k).real()));
    return pairs;
}

StreamQueues make_queues(int transmitters, const std::vector<std::tuple<int, int, float>>& given) {
    require(transmitters > 0 && transmitters <= kMaxStreams, "too many transmitters");
    std::vector<Label> labels;
    for (const auto& [row, skip, cycles] : given) {
        require(row >= 0 && row < transmitters, "there is no such row");
        labels.push_back({row, skip, cycles});
    }
    return StreamQueues(transmitters, labels);
}

void add(StreamQueues& queues, const Hops& hops) {
    for (const Hop& hop : hops.all) {
        require(hop.separate.rows() == queues.streams(), "the hops have other streams");
        queues.add(hop);
    }
}

py::tuple take(StreamQueues& queues, double until, int count) {
    const int n = queues.transmitters();
    Array<Sample> values(Shape{n, count});
    Array<double> instants(count);
    Array<float> details(Shape{n * detail_rows(n), count});
    queues.take(until, count, values.mutable_data(), instants.mutable_data(),
                details.mutable_data());
    return named("Taken", values, instants, details);
}

// The fields of FlatBlock for each block of `length`, and whether it lacks a stream.
py::tuple flatten_blocks(const Array<Sample>& values, const Array<float>& details, int length,
                         const std::vector<Points>& points) {
    const int n = int(points.size());
    require(length > 0, "the blocks are empty");
    const py::ssize_t blocks = values.shape(1) / length, count = blocks * length;
    require_shape(values, {n, count});
    require_shape(details, {n * detail_rows(n), count});
    Array<Sample> samples(Shape{blocks, n, length});
    Array<std::complex<double>> channel(Shape{blocks, n, n});
    Array<double> phase(Shape{blocks, n, length});
    Array<bool> present(Shape{blocks, n, length}), lost(Shape{blocks, n}), missing(blocks);
    for (py::ssize_t b = 0; b < blocks; ++b) {
        *missing.mutable_data(b) = flatten(
            {values.data() + b * length, details.data() + b * length, count, length}, points,
            {samples.mutable_data(b), channel.mutable_data(b), phase.mutable_data(b),
             present.mutable_data(b), lost.mutable_data(b)});
    }
    return named("FlatBlocks", samples, channel, phase, present, lost, missing);
}

}  // namespace

void bind_tracking(py::module_& module) {
    py::class_<Sampler>(module, "Sampler", py::module_local())
        .def(py::init<double, double, double, double, double, double, double, float>(), "sps"_a,
             "time"_a, "period"_a, "centre"_a, "mixer_frequency"_a, "mixer_origin"_a,
             "mixer_cycles"_a, "gain"_a);
    py::class_<StreamState>(module, "StreamState", py::module_local())
        .def(py::init<Points, double, double, int, float>(), "points"_a, "cycles"_a, "rate"_a,
             "smoothing"_a, "evidence"_a);
    py::class_<Hops>(module, "Hops", py::module_local())
        .def("__len__", [](const Hops& hops) { return hops.all.size(); })
        .def("derotated", derotated)
        .def("variances", variances, "index"_a);
    copyable_class<Tracker>(module, "Tracker")
        .def(py::init(&make_tracker), "sampler"_a, "taps"_a, "noise"_a, "streams"_a, "drift"_a)
        .def_property_readonly("oldest", &Tracker::oldest)
        .def("rewind", rewind_moving, "velocity"_a, "pieces"_a, "bank"_a, "symbols"_a, "passes"_a)
        .def("run", run, "pieces"_a, "bank"_a, "until"_a, "passes"_a, "final"_a, "queues"_a);
    copyable_class<StreamQueues>(module, "StreamQueues")
        .def(py::init(&make_queues), "transmitters"_a, "labels"_a)
        .def("add", add, "hops"_a)
        .def("cut_tails", &StreamQueues::cut_tails, "end"_a, "latest"_a)
        .def("lengths", &StreamQueues::lengths, "until"_a)
        .def("take", take, "until"_a, "count"_a);
    module.def("flatten", flatten_blocks, "values"_a, "details"_a, "length"_a, "points"_a);
}

}  // namespace blindmimo
