#include "python/access.h"

#include <pybind11/complex.h>

#include <algorithm>
#include <functional>

#include "access/combiner.h"
#include "access/path_fit.h"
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

template <class T>
Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>> as_column(const Array<T>& array,
                                                               py::ssize_t count) {
    require_shape(array, {count});
    return {array.data(), count};
}

Matrix widened(const Array<Sample>& array) {
    return as_rows(array).cast<Complex>();
}

Array<Sample> narrowed(const Matrix& matrix) {
    Array<Sample> array(Shape{matrix.rows(), matrix.cols()});
    for (int i = 0; i < matrix.size(); ++i) array.mutable_data()[i] = Sample(matrix.data()[i]);
    return array;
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

py::tuple combined(const Array<Sample>& stacked, const Array<float>& energy,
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

Array<Sample> combiners_of(const Array<Sample>& samples, const Array<Sample>& signature,
                           const std::vector<int>& edges, const Array<double>& loading) {
    const Rows rows = as_rows(samples);
    require_edges(edges, rows.cols());
    require_shape(loading, {py::ssize_t(edges.size()) - 1});
    const Vector h = as_column(signature, rows.rows()).cast<Complex>();
    return narrowed(blind_combiners(rows, h, edges, loading.data()));
}

Array<Sample> path_gains(const Array<Sample>& samples, const Array<Sample>& paths,
                         const std::vector<int>& edges, int symbols) {
    require_edges(edges, as_rows(samples).cols());
    require_edges(edges, as_rows(paths).cols());
    require(paths.shape(0) > 1 && symbols > 0, "there is nothing to fit");
    return narrowed(fit_paths(widened(samples), widened(paths), edges, symbols));
}

}  // namespace

void bind_access(py::module_& module) {
    module.def("find_segments", segments_of, "samples"_a, "phases"_a, "cell"_a);
    module.def("blind_combiners", combiners_of, "rows"_a, "signature"_a, "edges"_a, "loading"_a);
    module.def("fit_paths", path_gains, "samples"_a, "paths"_a, "edges"_a, "symbols"_a);
    module.def("combine", combined, "rows"_a, "energy"_a, "edges"_a);
}

}  // namespace blindmimo
