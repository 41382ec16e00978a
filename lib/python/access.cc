#include "python/access.h"

#include <pybind11/complex.h>

#include <algorithm>
#include <functional>

#include "access/acquisition.h"
#include "access/cancellation.h"
#include "access/combiner.h"
#include "access/packet_code.h"
#include "access/recognition.h"
#include "access/segments.h"
#include "python/arrays.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace random_access {
namespace {

constexpr int kWidest = 16;  // of a combiner's half span, and of the samples a symbol

using Strided = py::array_t<Sample, 0>;  // may be some columns of a longer array
using Known = std::tuple<Array<Complex>, double, bool>;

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

View as_view(const Strided& array) {
    constexpr py::ssize_t kSize = sizeof(Sample);
    require(array.ndim() == 2 && array.size() > 0 && array.size() < 1 << 30 &&
                array.strides(1) == kSize && array.strides(0) >= 0 && array.strides(0) % kSize == 0,
            "the samples are not in rows");
    return {array.data(), array.shape(0), array.shape(1), {array.strides(0) / kSize}};
}

// It keeps `samples` alive.
std::shared_ptr<Window> as_window(const Strided& samples, int phases) {
    require(phases > 0 && phases <= kWidest && (phases == 1 || phases % 2 == 0) &&
                as_view(samples).cols() % phases == 0,
            "the samples are no whole symbols");
    return {new Window{as_view(samples), phases}, [samples](Window* window) { delete window; }};
}

KnownSender as_sender(const Known& known, const Window& window) {
    const auto& [signature, cfo, swapped] = known;
    require_shape(signature, {window.samples.rows()});
    return {Vector::Map(signature.data(), signature.size()), cfo, swapped};
}

Format as_format(const Constellation& c, const Array<Sample>& marker, int block_len, bool swapped) {
    require(block_len > 2 && marker.size() <= block_len && c.size() == 1 << c.bits(),
            "the format is out of bounds");
    return {c, as_column(marker), block_len, swapped};
}

void require_edges(const std::vector<int>& edges, py::ssize_t count) {
    require(edges.size() > 1 && edges[0] == 0 && edges.back() == count &&
                std::adjacent_find(edges.begin(), edges.end(), std::greater_equal()) == edges.end(),
            "the edges do not divide the samples");
}

py::tuple segments_of(const Strided& samples, int phases, int cell) {
    const auto window = as_window(samples, phases);
    require(cell > 0 && window->length() >= cell, "there is no whole cell");
    const std::vector<Segment> segments = find_segments(*window, cell);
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

bool is_quiet_between(const Strided& samples, int phases, int first, int end, double least_snr) {
    const auto window = as_window(samples, phases);
    require(first >= 0 && first < end && end <= window->length(), "the symbols are outside");
    return is_quiet(*window, first, end, least_snr);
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

Array<Sample> read_window(const Strided& samples, int phases, const Array<double>& times) {
    const Signals rows = as_window(samples, phases)->read(ArrayXd::Map(times.data(), times.size()));
    return Array<Sample>(Shape{rows.rows(), rows.cols()}, rows.data());
}

Array<Sample> filter_rows(const Strided& samples, const Array<float>& taps) {
    const View rows = as_view(samples);
    const int size = int(taps.size()), count = int(rows.cols()) - size + 1;
    require(size > 0 && size % kTaps == 0 && count > 0, "the taps do not suit");
    Array<Sample> out(Shape{rows.rows(), count});
    for (int i = 0; i < rows.rows(); ++i)
        filter_row(taps.data(), size, rows.row(i).data(), count, out.mutable_data(i));
    return out;
}

py::tuple acquire_burst(const Strided& samples, int phases, const std::vector<int>& edges,
                        double time, int count, const Array<Sample>& weights,
                        const Constellation& c, const Array<Sample>& marker, int block_len,
                        bool swapped, int half_span, int most) {
    const auto window = as_window(samples, phases);
    const int own_span = int(weights.size() / samples.shape(0) / 2);
    require_shape(weights, {(2 * own_span + 1) * samples.shape(0)});
    require_edges(edges, window->length());
    require(time >= 0 && count > 2 && time + count <= window->length() + 1,
            "the source is outside");
    require(half_span >= 0 && half_span <= kWidest, "the span is out of bounds");
    Acquired found = acquire(window, edges, {time, count, own_span, as_column(weights)},
                             as_format(c, marker, block_len, swapped), half_span, most);
    return named("Acquired", found.evm, found.blocks);
}

std::vector<std::pair<double, int>> markers_of(const Strided& samples, int phases, int first,
                                               int end, const std::vector<Known>& known,
                                               const Array<Sample>& marker, float worst_miss,
                                               int most) {
    const auto window = as_window(samples, phases);
    require(
        first > 0 && first < end && marker.size() > 0 && end + marker.size() <= window->length(),
        "the markers are outside");
    std::vector<KnownSender> senders;
    for (const Known& each : known) senders.push_back(as_sender(each, *window));
    std::vector<std::pair<double, int>> found;
    for (const Sighting& each :
         find_markers(*window, first, end, senders, as_column(marker), worst_miss, most))
        found.emplace_back(each.time, each.sender);
    return found;
}

Candidate recognise_burst(const Strided& samples, int phases, double time, const Known& known,
                          const Constellation& c, const Array<Sample>& marker, int block_len) {
    const auto window = as_window(samples, phases);
    require(time >= 0 && time + block_len <= window->length() + 1, "the burst is outside");
    const KnownSender sender = as_sender(known, *window);
    return recognise(window, time, sender, as_format(c, marker, block_len, sender.swapped));
}

Array<float> llrs_of(const Candidate& block, const MaybeArray<float>& priors) {
    return Array<float>(Shape{block.size(), block.bits()},
                        block.llrs(as_priors(priors, block)).data());
}

PacketCode make_code(const std::vector<int>& places, const std::vector<std::uint8_t>& zeros,
                     int packets, std::optional<std::array<int, 2>> polynomials) {
    const PacketCode code{places, zeros, packets, polynomials};
    const auto is_inside = [&](int place) { return place >= 0 && place < int(zeros.size()); };
    require(packets > 0 && code.packet_bytes() > 0 &&
                std::all_of(places.begin(), places.end(), is_inside),
            "the packets do not fit the block");
    return code;
}

void require_code(const PacketCode& code, const Candidate& block) {
    require(int(code.zeros.size()) == block.size() * block.bits(), "the code is another block's");
}

py::list packets_of(const Candidate& block, const PacketCode& code,
                    const MaybeArray<float>& priors) {
    require_code(code, block);
    py::list packets;
    for (const std::string& each : code.decode(block.llrs(as_priors(priors, block)).data()))
        packets.append(py::bytes(each));
    return packets;
}

Array<std::uint8_t> labels_of(const Candidate& block, const PacketCode& code,
                              const MaybeArray<float>& priors,
                              const std::map<int, std::string>& intact) {
    require_code(code, block);
    bool is_whole = true;
    for (int packet = 0; packet < code.packets; ++packet) is_whole &= intact.count(packet) > 0;
    const Llrs llrs = is_whole ? Llrs() : block.llrs(as_priors(priors, block));
    const std::vector<std::uint8_t> bits = code.encode(intact, llrs.data());
    std::vector<std::uint8_t> labels(block.size());
    for (int t = 0, i = 0; t < block.size(); ++t)
        for (int bit = 0; bit < block.bits(); ++bit) labels[t] = labels[t] << 1 | bits[i++];
    return Array<std::uint8_t>(labels.size(), labels.data());
}

void refit(Candidate& block, const Array<float>& priors, int half_span) {
    require(half_span >= 0 && half_span <= kWidest, "the span is out of bounds");
    block.fit(block.posterior(as_priors(priors, block)), half_span);
}

py::tuple subtract(const Candidate& block, const Array<std::uint8_t>& labels,
                   const Array<float>& pulse, Strided samples) {
    require_shape(labels, {block.size()});
    require(pulse.ndim() == 2 && pulse.shape(0) > 1 && pulse.shape(1) == kTaps &&
                samples.data() == block.window->samples.data(),
            "the pulse or the samples do not suit");
    const View& view = block.window->samples;
    ArrayXcf symbols(block.size());
    const int mask = int(block.points.size()) - 1;
    for (int t = 0; t < block.size(); ++t) symbols[t] = block.points[labels.data()[t] & mask];
    const Cancelled done =
        cancel(block, symbols, {pulse.data(), int(pulse.shape(0)), kTaps},
               {samples.mutable_data(), view.rows(), view.cols(), {view.outerStride()}});
    return named("Cancelled", done.first, done.end, done.power,
                 Array<Complex>(done.signature.size(), done.signature.data()), done.cfo);
}

}  // namespace
}  // namespace random_access

void bind_access(py::module_& module) {
    using namespace random_access;
    py::class_<PacketCode>(module, "PacketCode", py::module_local())
        .def(py::init(&make_code), "places"_a, "zeros"_a, "packets"_a, "polynomials"_a)
        .def("__deepcopy__", [](const PacketCode& code, py::handle) { return code; });
    py::class_<Candidate>(module, "Candidate", py::module_local())
        .def_readonly("swapped", &Candidate::swapped)
        .def_readonly("is_sure", &Candidate::is_sure)
        .def_property_readonly("time", [](const Candidate& block) { return block.times[0]; })
        .def_property_readonly(
            "z", [](const Candidate& block) { return Array<Sample>(block.size(), block.z.data()); })
        .def("llrs", llrs_of, "priors"_a)
        .def("packets", packets_of, "code"_a, "priors"_a)
        .def("labels", labels_of, "code"_a, "priors"_a, "intact"_a)
        .def("fit", refit, "priors"_a, "half_span"_a)
        .def("cancel", subtract, "labels"_a, "pulse"_a, "samples"_a.noconvert());
    module.def("acquire_burst", acquire_burst, "samples"_a, "phases"_a, "edges"_a, "time"_a,
               "count"_a, "weights"_a, "constellation"_a, "marker"_a, "block_len"_a, "swapped"_a,
               "half_span"_a, "most"_a);
    module.def("find_markers", markers_of, "samples"_a, "phases"_a, "first"_a, "end"_a, "senders"_a,
               "marker"_a, "worst_miss"_a, "most"_a);
    module.def("recognise_burst", recognise_burst, "samples"_a, "phases"_a, "time"_a, "sender"_a,
               "constellation"_a, "marker"_a, "block_len"_a);
    module.def("is_quiet", is_quiet_between, "samples"_a, "phases"_a, "first"_a, "end"_a,
               "least_snr"_a);
    module.def("filter_rows", filter_rows, "samples"_a, "taps"_a);
    module.def("read_window", read_window, "samples"_a, "phases"_a, "times"_a);
    module.def("find_segments", segments_of, "samples"_a, "phases"_a, "cell"_a);
    module.def("combine", combiner_output, "rows"_a, "energy"_a, "edges"_a);
}

}  // namespace blindmimo
