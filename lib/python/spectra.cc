#include "python/spectra.h"

#include <pybind11/complex.h>

#include "python/arrays.h"
#include "separate/spectra.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using SpectraArray = py::array_t<std::complex<float>, 0>;

separation::Spectra as_spectra(const SpectraArray& array) {
    constexpr py::ssize_t kSize = sizeof(std::complex<float>);
    require(array.ndim() == 3 && array.size() > 0 &&
                array.shape(2) % separation::Spectra::kBinStep == 0,
            "spectra have the wrong shape");
    require(array.strides(2) == kSize && array.strides(0) % kSize == 0 &&
                (array.shape(1) == 1 || array.strides(1) == array.shape(2) * kSize),
            "each row of spectra must be in one piece");
    return {array.data(), int(array.shape(0)), int(array.shape(1)), int(array.shape(2)),
            array.strides(0) / kSize};
}

Array<std::complex<double>> cell_means(const SpectraArray& first, const SpectraArray& second,
                                       int slices, int bands) {
    const auto a = as_spectra(first), b = as_spectra(second);
    require_shape(second, {b.rows, a.frames, a.bins});
    require(0 < slices && slices <= a.frames && 0 < bands && a.bins % bands == 0,
            "the cells do not fit the spectra");
    Array<std::complex<double>> means(Shape{slices, bands, a.rows, b.rows});
    auto* out = means.mutable_data();
    {
        py::gil_scoped_release released;
        separation::cross_spectra(a, b, slices, bands, out);
    }
    return means;
}

Array<std::complex<float>> beamed(const SpectraArray& weights, const SpectraArray& antennas) {
    const auto w = as_spectra(weights), x = as_spectra(antennas);
    require_shape(weights, {w.rows / x.rows * x.rows, w.frames > 1 ? x.frames : 1, x.bins});
    Array<std::complex<float>> outputs(Shape{w.rows / x.rows, x.frames, x.bins});
    auto* out = outputs.mutable_data();
    {
        py::gil_scoped_release released;
        separation::apply_beams(w, x, out);
    }
    return outputs;
}

}  // namespace

void bind_spectra(py::module_& module) {
    module.def("cross_spectra", cell_means, "a"_a, "b"_a, "slices"_a, "bands"_a);
    module.def("apply_beams", beamed, "weights"_a, "antennas"_a);
}

}  // namespace blindmimo
