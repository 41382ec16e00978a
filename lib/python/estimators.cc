#include "python/estimators.h"

#include <pybind11/complex.h>

#include "init/fast_ica.h"
#include "python/arrays.h"
#include "sync/mth_power.h"
#include "sync/shared_cfo.h"
#include "sync/spectral_line.h"
#include "sync/timing_error.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using complex_algebra::Sample;
using Values = py::array_t<Sample, py::array::c_style | py::array::forcecast>;

// From (count) or (streams, count).
Samples as_streams(const Values& array) {
    require((array.ndim() == 1 || array.ndim() == 2) && array.size() > 0 && array.size() < 1 << 28,
            "a signal has the wrong shape");
    const int count = int(array.shape(array.ndim() - 1));
    Samples streams(2 * int(array.size() / count), count);
    const Sample* from = array.data();
    for (int row = 0; row < streams.rows(); row += 2) {
        for (int t = 0; t < count; ++t, ++from) {
            streams[row][t] = from->real();
            streams[row + 1][t] = from->imag();
        }
    }
    return streams;
}

Array<double> as_array(const Eigen::ArrayXd& values) {
    return Array<double>(values.size(), values.data());
}

py::tuple spectral_line(const Values& values, int cell, double widest) {
    require_shape(values, {values.size()});
    require(cell > 0 && widest >= 0 && widest <= 0.5, "the cell or the range is out of bounds");
    const SpectralLine line = follow_line(as_streams(values), cell, widest);
    return named("SpectralLine", line.cycles_per_sample, line.clarity, as_array(line.cycles));
}

py::tuple carrier(const Values& z, const Constellation& constellation, double widest) {
    const py::ssize_t count = z.size();
    require(count > 0 && count < 1 << 28 && widest >= 0, "there is no carrier to find");
    const SpectralLine line = viterbi_viterbi(Eigen::ArrayXcf::Map(z.data(), count), constellation,
                                              widest, Eigen::ArrayXf::Ones(count));
    return named("SpectralLine", line.cycles_per_sample, line.clarity, as_array(line.cycles));
}

Array<double> lateness(const Values& z, const Values& symbols, const Array<float>& noise_var) {
    const py::ssize_t count = z.size();
    require(count > 1, "there are too few symbols");
    require_shape(symbols, {count});
    require_shape(noise_var, {count});
    return as_array(timing_errors(Eigen::ArrayXcf::Map(z.data(), count).cast<Complex>(),
                                  Eigen::ArrayXcf::Map(symbols.data(), count).cast<Complex>(),
                                  Eigen::ArrayXf::Map(noise_var.data(), count).cast<double>()));
}

double pam_cfo(const Values& white) {
    return strongest_pam_cfo(as_streams(white)) / (2 * M_PI);
}

py::tuple independent_components(const Values& white, int rounds) {
    require(white.ndim() == 2 && white.size() > 0 && rounds >= 0, "there is nothing to separate");
    const py::ssize_t size = white.shape(0);
    const complex_algebra::Rows rows(white.data(), size, white.shape(1));
    const auto found = complex_algebra::fast_ica(rows.cast<Complex>(), rounds);
    Array<Sample> weights(Shape{size, size});
    std::copy_n(found.weights.data(), size * size, weights.mutable_data());
    return named("Components", weights, Array<double>(size, found.kurtosis.data()));
}

}  // namespace

void bind_estimators(py::module_& module) {
    module.def("follow_line", spectral_line, "values"_a, "cell"_a, "widest"_a);
    module.def("viterbi_viterbi", carrier, "z"_a, "constellation"_a, "widest"_a);
    module.def("timing_errors", lateness, "z"_a, "symbols"_a, "noise_var"_a);
    module.def("pam_cfo", pam_cfo, "white"_a);
    module.def("fast_ica", independent_components, "white"_a, "rounds"_a);
}

}  // namespace blindmimo
