#include "equalize/linear.h"

#include "blindmimo/constellation.h"
#include "python/equalize.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using namespace equalize;
using AnyStrides = py::array_t<Sample, py::array::forcecast>;

// `count` columns of (rows, columns), from `first` on. Those that it lacks are zero.
Signal columns_of(const AnyStrides& array, int first, int count) {
    require(std::abs(first) < 1 << 30, "the place is out of range");
    const auto values = array.unchecked<2>();
    Signal signal(int(values.shape(0)), count);
    const int end = int(std::min<py::ssize_t>(count, values.shape(1) - first));
    for (int row = 0; row < signal.rows(); ++row)
        for (int t = std::max(-first, 0); t < end; ++t) signal.set(row, t, values(row, first + t));
    return signal;
}

Signal window_of(const LinearEqualiser& equaliser, const AnyStrides& vectors, int first) {
    require_shape(vectors, {equaliser.antennas(), vectors.shape(1)});
    const int half_span = equaliser.half_span();
    return columns_of(vectors, first - half_span, equaliser.block_len() + 2 * half_span);
}

LinearEqualiser trained(const std::vector<Points>& points,
                        const std::vector<std::vector<Sample>>& by_label,
                        const std::vector<std::vector<Sample>>& marker, const AnyStrides& vectors,
                        int first, const AnyStrides& symbols, const std::vector<double>& cfos,
                        int half_span) {
    const std::size_t n = points.size();
    const int count = int(symbols.shape(1));
    require(n > 0 && by_label.size() == n && marker.size() == n && cfos.size() == n &&
                symbols.shape(0) == py::ssize_t(n) && vectors.shape(0) > 0 && half_span >= 0 &&
                half_span <= kCell && count > 1,
            "the arguments do not suit one another");
    std::vector<MarkedStream> streams;
    for (std::size_t k = 0; k < n; ++k) {
        const std::size_t size = by_label[k].size();
        require(size > 1 && size <= kMaxPoints && !(size & (size - 1)) &&
                    marker[k].size() == marker[0].size() && int(marker[k].size()) <= count,
                "the points or the marker do not suit");
        streams.push_back({points[k], by_label[k], marker[k]});
    }
    return LinearEqualiser(streams, columns_of(vectors, first - half_span, count + 2 * half_span),
                           columns_of(symbols, 0, count), cfos, half_span);
}

py::tuple opening_of(const LinearEqualiser& equaliser, const AnyStrides& vectors, int latest) {
    require(latest >= 0 && latest < 1 << 20, "the place is out of range");
    const auto [place, miss] = equaliser.find_opening(window_of(equaliser, vectors, 0), latest);
    return named("Opening", miss, place);
}

Array<float> demodulated(LinearEqualiser& equaliser, const AnyStrides& vectors, int first) {
    Array<float> llrs(Shape{equaliser.streams(), equaliser.block_len() * equaliser.bits()});
    equaliser.demodulate(window_of(equaliser, vectors, first), llrs.mutable_data());
    return llrs;
}

Array<Sample> symbols_of(const LinearEqualiser& equaliser) {
    const Signal symbols = equaliser.symbols();
    Array<Sample> out(Shape{symbols.rows(), symbols.count()});
    for (int row = 0; row < symbols.rows(); ++row)
        for (int t = 0; t < symbols.count(); ++t) *out.mutable_data(row, t) = symbols.at(row, t);
    return out;
}

}  // namespace

void bind_linear(py::module_& module) {
    copyable_class<LinearEqualiser>(module, "LinearEqualiser")
        .def(py::init(&trained), "points"_a, "by_label"_a, "marker"_a, "vectors"_a, "first"_a,
             "symbols"_a, "cfos"_a, "half_span"_a)
        .def("copy", [](const LinearEqualiser& self) { return self; })
        .def("find_opening", opening_of, "vectors"_a, "latest"_a)
        .def("demodulate", demodulated, "vectors"_a, "first"_a)
        .def_property_readonly("is_sure", &LinearEqualiser::is_sure)
        .def("symbols", symbols_of)
        .def("cfos", &LinearEqualiser::cfos)
        .def("adapt", &LinearEqualiser::adapt);
}

}  // namespace blindmimo
