#include "python/front_end.h"

#include <pybind11/complex.h>

#include "python/arrays.h"
#include "separate/step_finder.h"
#include "sync/conditioner.h"
#include "sync/matched_filter.h"
#include "sync/symbol_clock.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using Sample = std::complex<float>;
using separation::StepFinder;
using Sums = std::complex<double>;

// Rows may lie anywhere, so that a slice of a long capture needs no copy.
template <class T>
std::vector<const T*> rows_of(const py::array& samples) {
    require(samples.ndim() == 2 && samples.dtype().equal(py::dtype::of<T>()) &&
                (samples.shape(1) < 2 || samples.strides(1) == sizeof(T)),
            "samples must be contiguous rows in single precision");
    std::vector<const T*> rows;
    for (py::ssize_t row = 0; row < samples.shape(0); ++row) {
        rows.push_back(reinterpret_cast<const T*>(static_cast<const char*>(samples.data()) +
                                                  row * samples.strides(0)));
    }
    return rows;
}

Conditioner make_conditioner(int antennas, bool is_complex, int cell, double symbols, int lookahead,
                             int hold) {
    require(antennas > 0 && cell > 0 && cell <= 1 << 24 && symbols > 0 && lookahead >= 2 &&
                std::max(lookahead + 2, hold + 1) < DcEstimator::kMemory && hold >= 0,
            "the conditioner's settings are out of range");
    return Conditioner({antennas, is_complex ? 2 : 1, cell, symbols, lookahead, hold});
}

template <class T>
py::array condition(Conditioner& conditioner, const py::array& samples, bool flush) {
    const std::vector<const T*> rows = rows_of<T>(samples);
    const py::ssize_t antennas = conditioner.settings().antennas, count = samples.shape(1);
    require_shape(samples, {antennas, count});
    const py::ssize_t ready = conditioner.output_count(count, flush);
    Array<T> clean(Shape{antennas, ready});
    std::vector<const float*> in;
    std::vector<float*> out;
    for (py::ssize_t row = 0; row < antennas; ++row) {
        in.push_back(reinterpret_cast<const float*>(rows[row]));
        out.push_back(reinterpret_cast<float*>(clean.mutable_data() + row * ready));
    }
    {
        const py::gil_scoped_release release;
        conditioner.feed(in, count, flush, out);
    }
    return clean;
}

MatchedFilter make_filter(const py::array& samples, double centre, std::int64_t start) {
    const std::vector<const Sample*> rows = rows_of<Sample>(samples);
    require(samples.size() > 0 && samples.size() < 1 << 30, "the filter needs samples");
    const py::gil_scoped_release release;
    return MatchedFilter(rows, int(samples.shape(1)), centre, start);
}

FilterBank as_bank(const Array<float>& rows) {
    const FilterBank bank{rows.data(), int(rows.shape(0)), int(rows.shape(1))};
    require_shape(rows, {std::max(bank.phases, 1), std::max(bank.taps / 16, 1) * 16});
    return bank;
}

Array<Sample> read(const MatchedFilter& filter, const Array<float>& rows,
                   const Array<double>& instants) {
    const FilterBank bank = as_bank(rows);
    const int count = int(instants.size());
    bool covered = true;
    for (int i = 0; i < count; ++i) covered &= filter.covers(bank, instants.data()[i]);
    require(covered, "an instant is too near an end");
    Array<Sample> out(Shape{filter.antennas(), count});
    Sample* const values = out.mutable_data();
    {
        const py::gil_scoped_release release;
        filter.read(bank, instants.data(), count, values);
    }
    return out;
}

// (cells, the three fields of Ripple).
Array<Sums> measure(const MatchedFilter& filter, const Array<float>& rows, double origin,
                    double sps, int looks, std::int64_t first, int cells) {
    const FilterBank bank = as_bank(rows);
    const double cell = SymbolClock::kCell * sps;
    require(cells > 0 && cells < 1 << 20 && sps > 0 && looks > 0 && looks <= 8,
            "nothing to measure");
    require(filter.covers(bank, origin + double(first) * cell - 0.5) &&
                filter.covers(bank, origin + (double(first) + cells) * cell + sps / 2),
            "a cell is too near an end");
    Array<Sums> out(Shape{cells, 3});
    Ripple* const ripples = reinterpret_cast<Ripple*>(out.mutable_data());
    {
        const py::gil_scoped_release release;
        filter.measure(bank, {origin, sps, SymbolClock::kCell, looks}, first, cells, ripples);
    }
    return out;
}

// With `end`, the stream ends there.
Array<double> advance(SymbolClock& clock, const Array<Sums>& cells, std::optional<double> end) {
    const py::ssize_t count = cells.shape(0);
    require_shape(cells, {count, 3});
    const Ripple* const ripples = reinterpret_cast<const Ripple*>(cells.data());
    for (py::ssize_t i = 0; i < count; ++i) {
        require(std::isfinite(ripples[i].power.real() + std::norm(ripples[i].beat)),
                "a cell is not finite");
    }
    std::vector<double> instants;
    {
        const py::gil_scoped_release release;
        instants.reserve((count + 1) * SymbolClock::kCell);
        for (py::ssize_t i = 0; i < count; ++i) {
            clock.add(ripples[i].power.real(), ripples[i].beat, instants);
        }
        if (end) clock.finish(*end, instants);
    }
    return Array<double>(py::ssize_t(instants.size()), instants.data());
}

py::list find_steps(StepFinder& finder, const Array<Sample>& vectors, bool final) {
    require(vectors.ndim() == 2 && vectors.shape(0) <= separation::kMaxAntennas &&
                vectors.shape(1) < 1 << 30,
            "vectors must have up to 8 rows");
    const separation::Samples samples{vectors.data(), int(vectors.shape(0)), int(vectors.shape(1))};
    require(finder.takes(samples), "the number of antennas has changed");
    const auto found = [&] {
        const py::gil_scoped_release release;
        return finder.feed(samples, final);
    }();
    py::list steps;
    for (const auto step : found) steps.append(named("Step", step.place, step.rises));
    return steps;
}

template <class T>
T copy_of(const T& original, const py::dict&) {
    return original;
}

}  // namespace

void bind_front_end(py::module_& module) {
    py::class_<Conditioner>(module, "Conditioner", py::module_local())
        .def(py::init(&make_conditioner), "antennas"_a, "is_complex"_a, "cell"_a, "symbols"_a,
             "lookahead"_a, "hold"_a)
        .def("__deepcopy__", &copy_of<Conditioner>)
        .def_property_readonly("saw_bad_values", &Conditioner::saw_bad_values)
        .def(
            "feed",
            [](Conditioner& self, const py::array& samples, bool flush) {
                return self.settings().parts == 2 ? condition<Sample>(self, samples, flush)
                                                  : condition<float>(self, samples, flush);
            },
            "samples"_a, "flush"_a);
    py::class_<MatchedFilter>(module, "MatchedFilter", py::module_local())
        .def(py::init(&make_filter), "samples"_a, "centre"_a, "start"_a)
        .def("read", &read, "bank"_a, "instants"_a)
        .def("measure", &measure, "bank"_a, "origin"_a, "sps"_a, "looks"_a, "first"_a, "cells"_a);
    py::class_<StepFinder>(module, "StepFinder", py::module_local())
        .def(py::init<double>(), "faintest"_a)
        .def("__deepcopy__", &copy_of<StepFinder>)
        .def_property_readonly("horizon", &StepFinder::horizon)
        .def("feed", &find_steps, "vectors"_a, "final"_a);
    py::class_<SymbolClock>(module, "SymbolClock", py::module_local())
        .def(py::init<int, int>(), "lookahead"_a, "hold"_a)
        .def("__deepcopy__", &copy_of<SymbolClock>)
        .def_readonly_static("CELL", &SymbolClock::kCell)
        .def_property_readonly("locked", &SymbolClock::locked)
        .def("advance", &advance, "cells"_a, "end"_a = py::none());
}

}  // namespace blindmimo
