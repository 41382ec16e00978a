#include "python/spectra.h"

#include <pybind11/complex.h>

#include "python/arrays.h"
#include "separate/cell_model.h"
#include "separate/samples.h"
#include "separate/stft.h"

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
    require(x.bins == separation::kBins && x.frames > 1, "the spectra do not fit");
    Array<std::complex<float>> outputs(
        Shape{w.rows / x.rows, py::ssize_t(x.frames - 1) * separation::kFrameStep});
    auto* out = outputs.mutable_data();
    {
        py::gil_scoped_release released;
        separation::synthesise_beams(w, x, out);
    }
    return outputs;
}

Array<float> frame_powers(const SpectraArray& array, int bands) {
    const auto spectra = as_spectra(array);
    require(
        bands > 0 && (spectra.bins == 4 * bands || spectra.bins / spectra.kBinStep % bands == 0),
        "the bands do not fit the spectra");
    Array<float> powers(Shape{spectra.frames, bands});
    separation::band_powers(spectra, bands, powers.mutable_data());
    return powers;
}

Array<std::complex<float>> analysed(const Array<std::complex<float>>& samples) {
    require(samples.ndim() == 2 && samples.size() > 0 && samples.shape(1) < 1 << 30,
            "the samples have the wrong shape");
    const int rows = int(samples.shape(0)), count = int(samples.shape(1));
    Array<std::complex<float>> spectra(
        Shape{rows, separation::frames_of(count), separation::kBins});
    {
        py::gil_scoped_release released;
        for (int i = 0; i < rows; ++i)
            separation::analyse(samples.data(i), count, spectra.mutable_data(i));
    }
    return spectra;
}

Array<std::complex<float>> synthesised(const SpectraArray& array, const Array<float>& gains,
                                       int step) {
    const auto spectra = as_spectra(array);
    require_shape(gains, {spectra.bins});
    require(spectra.bins == separation::kBins && spectra.frames > 1 && step > 0 && 8 % step == 0,
            "the spectra or the step do not fit");
    Array<std::complex<float>> samples(
        Shape{spectra.rows, py::ssize_t(spectra.frames - 1) * separation::kFrameStep / step});
    {
        py::gil_scoped_release released;
        for (int i = 0; i < spectra.rows; ++i)
            separation::synthesise(spectra, i, gains.data(), step, samples.mutable_data(i));
    }
    return samples;
}

// Channels are (1 or slices, 1 or bands, antennas, sources), and powers (slices, bands, sources).
class CellModels {
public:
    CellModels(const Array<std::complex<double>>& channels, const Array<double>& powers)
        : channels_(channels), powers_(powers) {
        require(channels.ndim() == 4 && powers.ndim() == 3 && channels.size() && powers.size() &&
                    channels.shape(2) <= separation::kMaxAntennas,
                "the model has the wrong shape");
        slices = powers.shape(0), bands = powers.shape(1), sources = powers.shape(2);
        antennas = channels.shape(2);
        require_shape(channels, {channels.shape(0) > 1 ? slices : 1,
                                 channels.shape(1) > 1 ? bands : 1, antennas, sources});
    }

    separation::CellModel at(py::ssize_t slice, py::ssize_t band) const {
        return {int(antennas), int(sources),
                channels_.data(slice % channels_.shape(0), band % channels_.shape(1)),
                powers_.data(slice, band)};
    }

    py::ssize_t slices, bands, antennas, sources;

private:
    const Array<std::complex<double>>& channels_;
    const Array<double>& powers_;
};

py::tuple beams_of(const Array<std::complex<double>>& channels, const Array<double>& powers,
                   const Array<std::complex<double>>& covariances) {
    const CellModels m(channels, powers);
    const Shape square{m.slices, m.bands, m.antennas, m.antennas};
    require_shape(covariances, square);
    Array<std::complex<double>> inverse(square);
    Array<std::complex<double>> beams(Shape{m.slices, m.bands, m.antennas, m.sources});
    Array<double> totals(Shape{m.slices, m.bands, m.sources});
    Array<double> likelier(Shape{m.slices, m.bands, m.sources});
    for (py::ssize_t t = 0; t < m.slices; ++t) {
        for (py::ssize_t f = 0; f < m.bands; ++f) {
            separation::cell_beams(m.at(t, f), covariances.data(t, f),
                                   {inverse.mutable_data(t, f), beams.mutable_data(t, f),
                                    totals.mutable_data(t, f), likelier.mutable_data(t, f)});
        }
    }
    return named("CellBeams", inverse, beams, totals, likelier);
}

// The model has one slice, and the covariances any number.
py::tuple scores_of(const Array<std::complex<double>>& channels, const Array<double>& powers,
                    const Array<std::complex<double>>& covariances) {
    const CellModels m(channels, powers);
    require(covariances.ndim() == 4 && covariances.size(), "there are no covariances");
    const py::ssize_t slices = covariances.shape(0);
    require_shape(covariances, {slices, m.bands, m.antennas, m.antennas});
    Array<std::complex<double>> scores(Shape{slices, m.bands, m.sources, m.antennas});
    Array<double> levels(Shape{slices, m.bands, m.sources});
    for (py::ssize_t f = 0; f < m.bands; ++f) {
        separation::channel_scores(m.at(0, f), covariances.data(0, f), int(slices), int(m.bands),
                                   scores.mutable_data(0, f), levels.mutable_data(0, f));
    }
    return named("ChannelScores", scores, levels);
}

}  // namespace

void bind_spectra(py::module_& module) {
    module.def("analyse", analysed, "samples"_a);
    module.def("synthesise", synthesised, "spectra"_a, "gains"_a, "step"_a);
    module.def("band_powers", frame_powers, "spectra"_a, "bands"_a);
    module.def("cell_beams", beams_of, "channels"_a, "powers"_a, "covariances"_a);
    module.def("channel_scores", scores_of, "channels"_a, "powers"_a, "covariances"_a);
    module.def("cross_spectra", cell_means, "a"_a, "b"_a, "slices"_a, "bands"_a);
    module.def("synthesise_beams", beamed, "weights"_a, "antennas"_a);
}

}  // namespace blindmimo
