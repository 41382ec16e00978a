// Constellations and models, as Python objects.
#include <pybind11/complex.h>

#include <cstring>

#include "python/arrays.h"
#include "python/batch.h"
#include "python/decoding.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using PointList = std::vector<std::complex<float>>;
using Bytes = std::vector<std::uint8_t>;

Constellation make_constellation(PointList points, Bytes labels, int levels, bool is_complex,
                                 int symmetry, Bytes rotated, int harmonic, PointList line_gains) {
    const std::size_t size = points.size();
    Bytes sorted = rotated;
    std::sort(sorted.begin(), sorted.end());
    const bool permutes = std::adjacent_find(sorted.begin(), sorted.end()) == sorted.end();
    const bool is_grid =
        (levels & (levels - 1)) == 0 && std::size_t(is_complex ? levels * levels : levels) == size;
    require(size >= 2 && size <= kMaxPoints && labels.size() == size && rotated.size() == size &&
                permutes && sorted.back() < size && (!levels || is_grid) && symmetry >= 1 &&
                harmonic >= symmetry && !line_gains.empty(),
            "the constellation's tables do not agree");
    Constellation c{points,  labels,   levels,     is_complex, symmetry,
                    rotated, harmonic, line_gains, 0,          0};
    for (const std::complex<double> point : points) {
        c.power += std::norm(point) / size;
        c.mean += point / double(size);
    }
    return c;
}

Model make_model(const py::tuple& constellations, bool paired) {
    Model model{int(constellations.size()), paired, {}};
    require(model.transmitters >= 1 && model.sources() <= kMaxSources, "too many sources");
    for (int i = 0; i < model.transmitters; ++i)
        model.constellations[i] = &constellations[i].cast<const Constellation&>();
    require(paired || model.all_real(), "complex points need a paired model");
    return model;
}

// out[b, i, t] = tables[i, indices[b, i, t]]. The first two axes of `out` may have any strides.
template <class T>
void look_up(const Array<std::uint8_t>& indices, const Array<T>& tables, py::array_t<T, 0> out,
             int threads) {
    const std::ptrdiff_t blocks = indices.shape(0), n = indices.shape(1), count = indices.shape(2);
    require_shape(indices, {blocks, n, count});
    require_shape(tables, {n, kMaxPoints});
    require_shape(out, {blocks, n, count});
    require(count < 2 || !blocks || out.strides(2) == sizeof(T), "rows must be contiguous");
    // Each thread gets its own pages of memory to touch first.
    const std::ptrdiff_t rows = count ? blocks * n : 0, at_once = (1 << 18) / (count + 1) + 1;
    run_tasks((rows + at_once - 1) / at_once, threads, [&](auto task, Worker&) {
        for (auto row = task * at_once; row < std::min(rows, (task + 1) * at_once); ++row) {
            const std::uint8_t* const from = indices.data(row / n, row % n);
            const T* const table = tables.data(row % n);
            const std::ptrdiff_t end = count;  // a copy, which no store can alias
            T* const to = out.mutable_data(row / n, row % n);
#pragma GCC unroll 8
            for (std::ptrdiff_t t = 0; t < end; ++t)
                std::memcpy(to + t, table + from[t], sizeof(T));
        }
    });
}

template <class... Types>
void bind_look_up(py::module_& module) {
    (module.def("look_up", look_up<Types>, "indices"_a, "tables"_a.noconvert(), "out"_a.noconvert(),
                "threads"_a),
     ...);
}

}  // namespace

void bind_model(py::module_& module) {
    py::class_<Constellation>(module, "Constellation", py::module_local())
        .def(py::init(&make_constellation), "points"_a, "labels"_a, "levels"_a, "is_complex"_a,
             "symmetry"_a, "rotated"_a, "harmonic"_a, "line_gains"_a);
    py::class_<Model>(module, "Model", py::module_local())
        .def(py::init(&make_model), py::keep_alive<1, 2>(), "constellations"_a, "paired"_a);
    bind_look_up<float, double, std::complex<float>, std::complex<double>>(module);
}

}  // namespace blindmimo
