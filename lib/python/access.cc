#include "python/access.h"

#include <pybind11/complex.h>

#include <algorithm>
#include <functional>

#include "access/acquisition.h"
#include "access/cancellation.h"
#include "access/combiner.h"
#include "access/segments.h"
#include "python/arrays.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace random_access {
namespace {

constexpr int kWidest = 16;  // of a combiner's half span, and of the samples a symbol

Rows as_rows(const Array<Sample>& array) {
    require(array.ndim() == 2 && array.size() > 0, "a signal has the wrong shape");
    return {array.data(), array.shape(0), array.shape(1)};
}

ArrayXcf as_column(const Array<Sample>& array) {
    return ArrayXcf::Map(array.data(), array.size());
}

Llrs as_priors(const MaybeArray<float>& priors, const Stream& block) {
    if (!priors) return {};
    require_shape(*priors, {block.size(), block.bits()});
    return Llrs::Map(priors->data(), block.bits(), block.size());
}

std::shared_ptr<Window> as_window(const Array<Sample>& samples, int phases) {
    require(phases > 0 && phases <= kWidest && (phases == 1 || phases % 2 == 0) &&
                as_rows(samples).cols() % phases == 0,
            "the samples are no whole symbols");
    return std::make_shared<Window>(as_rows(samples), phases);
}

void require_edges(const std::vector<int>& edges, py::ssize_t count) {
    require(edges.size() > 1 && edges[0] == 0 && edges.back() == count &&
                std::adjacent_find(edges.begin(), edges.end(), std::greater_equal()) == edges.end(),
            "the edges do not divide the samples");
}

py::tuple segments_of(const Array<Sample>& samples, int phases, int cell) {
    const Rows rows = as_rows(samples);
    require(phases > 0 && cell > 0 && rows.cols() / phases >= cell, "there is no whole cell");
    const std::vector<Segment> segments = find_segments(rows, phases, cell);
    const py::ssize_t count = segments.size();
    Array<py::ssize_t> edges(count + 1);
    Array<bool> occupied(count);
    Array<double> levels(count);
    edges.mutable_at(0) = 0;
    for (py::ssize_t i = 0; i < count; ++i) {
        edges.mutable_at(i + 1) = segments[i].end;
        occupied.mutable_at(i) = segments[i].occupied;
        levels.mutable_at(i) = segments[i].level;
    }
    return named("Segments", edges, occupied, levels);
}

py::tuple combiner_output(const Array<Sample>& stacked, const Array<float>& energy,
                          const std::vector<int>& edges) {
    const Rows rows = as_rows(stacked);
    require_shape(energy, {rows.cols()});
    require(rows.rows() > 1, "there is nothing to combine");
    require_edges(edges, rows.cols());
    Array<Sample> z(rows.cols());
    Array<float> noise_var(rows.cols());
    combine(rows, energy.data(), edges, z.mutable_data(), noise_var.mutable_data());
    return named("Combined", z, noise_var);
}

Array<Sample> read_window(const Array<Sample>& samples, int phases, const Array<double>& times) {
    const Signals rows = as_window(samples, phases)->read(ArrayXd::Map(times.data(), times.size()));
    return Array<Sample>(Shape{rows.rows(), rows.cols()}, rows.data());
}

py::tuple acquire_burst(const Array<Sample>& samples, int phases, const std::vector<int>& edges,
                        double time, int count, const Array<Sample>& weights,
                        const Constellation& c, const Array<Sample>& marker, int block_len,
                        bool swapped, int half_span, int most) {
    const auto window = as_window(samples, phases);
    const int own_span = int(weights.size() / samples.shape(0) / 2);
    require_shape(weights, {(2 * own_span + 1) * samples.shape(0)});
    require_edges(edges, window->length);
    require(time >= 0 && count > 2 && time + count <= window->length + 1, "the source is outside");
    require(block_len > 2 && marker.size() <= block_len && half_span >= 0 && half_span <= kWidest &&
                c.size() == 1 << c.bits(),
            "the format is out of bounds");
    Acquired found = acquire(window, edges, {time, count, own_span, as_column(weights)},
                             {c, as_column(marker), block_len, swapped}, half_span, most);
    return named("Acquired", found.evm, found.blocks);
}

Array<float> llrs_of(const Candidate& block, const MaybeArray<float>& priors) {
    return Array<float>(Shape{block.size(), block.bits()},
                        block.llrs(as_priors(priors, block)).data());
}

void refit(Candidate& block, const Array<float>& priors, int half_span) {
    require(half_span >= 0 && half_span <= kWidest, "the span is out of bounds");
    block.fit(block.posterior(as_priors(priors, block)), half_span);
}

py::tuple subtract(const Candidate& block, const Array<std::uint8_t>& labels,
                   const Array<float>& pulse, Array<Sample> samples) {
    require_shape(labels, {block.size()});
    require(pulse.ndim() == 2 && pulse.shape(0) > 1 && pulse.shape(1) == kTaps &&
                as_rows(samples).cols() == block.window->length * block.window->phases,
            "the pulse or the samples do not suit");
    ArrayXcf symbols(block.size());
    for (int t = 0; t < block.size(); ++t)
        symbols[t] = block.points[labels.at(t) % block.points.size()];
    const Cancelled done = cancel(block, symbols, {pulse.data(), int(pulse.shape(0)), kTaps},
                                  {samples.mutable_data(), samples.shape(0), samples.shape(1)});
    return named("Cancelled", done.first, done.end, done.power);
}

}  // namespace
}  // namespace random_access

void bind_access(py::module_& module) {
    using namespace random_access;
    py::class_<Candidate>(module, "Candidate", py::module_local())
        .def_readonly("swapped", &Candidate::swapped)
        .def_readonly("is_sure", &Candidate::is_sure)
        .def_property_readonly("time", [](const Candidate& block) { return block.times[0]; })
        .def_property_readonly(
            "z", [](const Candidate& block) { return Array<Sample>(block.size(), block.z.data()); })
        .def("llrs", llrs_of, "priors"_a)
        .def("fit", refit, "priors"_a, "half_span"_a)
        .def("cancel", subtract, "labels"_a, "pulse"_a, "samples"_a.noconvert());
    module.def("acquire_burst", acquire_burst, "samples"_a, "phases"_a, "edges"_a, "time"_a,
               "count"_a, "weights"_a, "constellation"_a, "marker"_a, "block_len"_a, "swapped"_a,
               "half_span"_a, "most"_a);
    module.def("read_window", read_window, "samples"_a, "phases"_a, "times"_a);
    module.def("find_segments", segments_of, "samples"_a, "phases"_a, "cell"_a);
    module.def("combine", combiner_output, "rows"_a, "energy"_a, "edges"_a);
}

}  // namespace blindmimo
