#include "python/access.h"

#include <pybind11/complex.h>

#include <algorithm>
#include <functional>

#include "access/combiner.h"
#include "access/segments.h"
#include "python/arrays.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using namespace random_access;

Rows as_rows(const Array<Sample>& array) {
    require(array.ndim() == 2 && array.size() > 0, "a signal has the wrong shape");
    return {array.data(), array.shape(0), array.shape(1)};
}

// The edges in cells, and each segment's `occupied` and `level`.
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
    return py::make_tuple(edges, occupied, levels);
}

py::tuple combined(const Array<Sample>& stacked, const Array<float>& energy,
                   const std::vector<int>& edges) {
    const Rows rows = as_rows(stacked);
    require_shape(energy, {rows.cols()});
    require(rows.rows() > 1 && edges.size() > 1 && edges[0] == 0 && edges.back() == rows.cols() &&
                std::adjacent_find(edges.begin(), edges.end(), std::greater_equal()) == edges.end(),
            "the edges do not divide the symbols");
    Array<Sample> z(rows.cols());
    Array<float> noise_var(rows.cols());
    combine(rows, energy.data(), edges, z.mutable_data(), noise_var.mutable_data());
    return py::make_tuple(z, noise_var);
}

}  // namespace

void bind_access(py::module_& module) {
    module.def("find_segments", segments_of, "samples"_a, "phases"_a, "cell"_a);
    module.def("combine", combined, "rows"_a, "energy"_a, "edges"_a);
}

}  // namespace blindmimo
