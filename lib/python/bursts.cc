#include "python/bursts.h"

#include <pybind11/complex.h>

#include <algorithm>
#include <cstdint>

#include "python/arrays.h"
#include "separate/background.h"
#include "separate/bursts.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace separation {
namespace {

// Leaves room to add to an index without overflow.
constexpr py::ssize_t kMostSamples = 1 << 30;

Samples as_samples(const Array<Sample>& array) {
    require(array.ndim() == 2 && array.shape(0) >= 1 && array.shape(0) <= kMaxAntennas,
            "samples must have the shape (n_rx, count), with 1 to 8 antennas");
    require(array.shape(1) <= kMostSamples, "there are over 2^30 samples; give them in windows");
    return {array.data(), int(array.shape(0)), int(array.shape(1))};
}

Background learn(const Array<Sample>& vectors, bool is_complex) {
    require(vectors.size(), "there are no vectors");
    return {as_samples(vectors), is_complex};
}

bool explains(const Background& background, const Array<Sample>& vectors) {
    const Samples samples = as_samples(vectors);
    require(samples.count && samples.antennas == background.antennas(), "the vectors do not suit");
    return background.explains(samples);
}

py::tuple find(const Array<Sample>& array) {
    const Samples samples = as_samples(array);
    std::vector<Burst> bursts;
    {
        py::gil_scoped_release released;
        bursts = find_bursts(samples);
    }
    const py::ssize_t count = bursts.size();
    Array<std::int64_t> spans(Shape{count, 2});
    Array<Complex> channels(Shape{count, samples.antennas});
    for (py::ssize_t k = 0; k < count; ++k) {
        spans.mutable_at(k, 0) = bursts[k].span.start;
        spans.mutable_at(k, 1) = bursts[k].span.end;
        std::copy_n(bursts[k].channel.begin(), samples.antennas, channels.mutable_data(k));
    }
    return named("Bursts", spans, channels);
}

py::tuple beams(const Array<Sample>& array, const Array<std::int64_t>& spans,
                const Array<Complex>& channels, int margin) {
    const Samples samples = as_samples(array);
    const py::ssize_t count = spans.shape(0);
    require_shape(spans, {count, 2});
    require(
        channels.ndim() == 2 && channels.shape(0) == count && channels.shape(1) == samples.antennas,
        "each burst's channel must have a gain for each antenna");
    require(margin >= 0, "margin must not be negative");
    std::vector<Burst> bursts(count);
    std::vector<Sample*> targets;
    py::list waveforms;
    for (py::ssize_t k = 0; k < count; ++k) {
        const std::int64_t start = spans.at(k, 0), end = spans.at(k, 1);
        require(0 <= start && start < end && end <= samples.count,
                "each burst must have 0 <= start < end <= count");
        bursts[k].span = {int(start), int(end)};
        std::copy_n(channels.data(k), samples.antennas, bursts[k].channel.begin());
        Array<Sample> waveform(widened(bursts[k].span, margin, samples.count).length());
        targets.push_back(waveform.mutable_data());
        waveforms.append(waveform);
    }
    std::vector<double> sinrs;
    {
        py::gil_scoped_release released;
        sinrs = beamform(samples, bursts, margin, targets);
    }
    return named("Waveforms", waveforms, Array<double>(count, sinrs.data()));
}

}  // namespace
}  // namespace separation

void bind_bursts(py::module_& module) {
    py::class_<separation::Background>(module, "Background", py::module_local())
        .def(py::init(&separation::learn), "vectors"_a, "is_complex"_a)
        .def("__deepcopy__",
             [](const separation::Background& self, const py::dict&) { return self; })
        .def("explains", &separation::explains, "vectors"_a);
    module.def("find_bursts", separation::find, "samples"_a);
    module.def("beamform", separation::beams, "samples"_a, "spans"_a, "channels"_a, "margin"_a);
}

}  // namespace blindmimo
