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

MatchedFilter make_filter(PieceList pieces, int antennas, std::int64_t start, int count,
                          double centre) {
    require(antennas > 0 && count > 0 && count < 1 << 29, "the filter needs samples");
    const Pieces samples = as_pieces(pieces, antennas);
    const py::gil_scoped_release release;
    return MatchedFilter(samples, start, count, centre);
}

Array<Sample> read(const MatchedFilter& filter, const Array<float>& rows,
                   const Array<double>& instants, double frequency, double origin, double cycles) {
    const FilterBank bank = as_bank(rows);
    const int count = int(instants.size());
    const double* const times = instants.data();
    int covered = 0;
    for (int i = 0; i < count; ++i) covered += filter.covers(bank, times[i]);
    require(covered == count, "an instant is too near an end");
    Array<Sample> out(Shape{filter.antennas(), count});
    Sample* const values = out.mutable_data();
    {
        const py::gil_scoped_release release;
        filter.read(bank, times, count, values, {frequency, origin, cycles});
    }
    return out;
}

// Adds the cells up to `end`.
void measure(Ripples& ripples, const MatchedFilter& filter, const Array<float>& rows, double origin,
             double sps, int looks, std::int64_t end) {
    const FilterBank bank = as_bank(rows);
    const double cell = SymbolClock::kCell * sps;
    const std::int64_t first = ripples.end();
    require(end > first && end - first < 1 << 20 && sps > 0 && looks > 0 && looks <= 8,
            "nothing to measure");
    require(filter.covers(bank, origin + double(first) * cell - 0.5) &&
                filter.covers(bank, origin + double(end) * cell + sps / 2),
            "a cell is too near an end");
    const py::gil_scoped_release release;
    std::vector<Ripple> cells(end - first);
    filter.measure(bank, {origin, sps, SymbolClock::kCell, looks}, first, int(end - first),
                   cells.data());
    ripples.append(cells);
}

void require_cells(const Ripples& ripples, std::int64_t first, std::int64_t end) {
    require(first >= end || (ripples.first() <= first && end <= ripples.end()),
            "those cells are not held");
}

py::tuple look_at(const Ripples& ripples, std::int64_t first, std::int64_t end) {
    require_cells(ripples, first, end);
    const auto [loudest, total, chance, clarity] = ripples.look(first, end);
    return named("CellSums", loudest, total.power, total.beat, total.turn, chance, clarity);
}

void advance(SymbolClock& clock, const Ripples& ripples, std::int64_t first, std::int64_t end) {
    require_cells(ripples, first, end);
    for (std::int64_t cell = first; cell < end; ++cell) {
        const auto& [power, beat, turn] = ripples[cell];
        require(std::isfinite(power + beat.real() + beat.imag()), "a cell is not finite");
    }
    const py::gil_scoped_release release;
    for (std::int64_t cell = first; cell < end; ++cell)
        clock.add(ripples[cell].power, ripples[cell].beat);
}

Array<double> take_instants(SymbolClock& clock, double origin, double sps) {
    const std::vector<double>& times = clock.settled();
    Array<double> instants(py::ssize_t(times.size()));
    std::transform(times.begin(), times.end(), instants.mutable_data(),
                   [=](double time) { return origin + time * sps; });
    clock.forget_settled();
    return instants;
}

// Of every `step`th sample of each antenna. What is NaN, infinite or huge counts as zero.
std::vector<double> mean_powers(const py::array& samples, int step, double largest) {
    require(step > 0 && samples.size() > 0, "there are no samples");
    const auto powers = [&](auto rows) {
        const py::ssize_t count = samples.shape(1), taken = (count + step - 1) / step;
        std::vector<double> means;
        for (const auto* const row : rows) {
            double total = 0;
            for (py::ssize_t t = 0; t < count; t += step) {
                const double re = std::real(row[t]), im = std::imag(row[t]);
                if (re * re + im * im < largest * largest) total += re * re + im * im;
            }
            means.push_back(total / double(taken));
        }
        return means;
    };
    return samples.dtype().kind() == 'c' ? powers(rows_of<Sample>(samples))
                                         : powers(rows_of<float>(samples));
}

py::list find_steps(StepFinder& finder, const AntennaRows& vectors, bool final) {
    require(vectors.ndim() == 2 && vectors.shape(0) <= separation::kMaxAntennas &&
                vectors.shape(1) < 1 << 30,
            "vectors must have up to 8 rows");
    const int antennas = int(vectors.shape(0));
    PieceList whole{{0, vectors}};
    const Pieces::Piece rows = as_pieces(whole, antennas).in_order[0];
    const separation::Samples samples{rows.samples, antennas, int(rows.count), rows.stride};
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

Pieces as_pieces(PieceList& pieces, int antennas) {
    constexpr py::ssize_t kSize = sizeof(Sample);
    Pieces all{antennas, {}};
    for (auto& [start, samples] : pieces) {
        require(samples.ndim() == 2 && samples.shape(0) == antennas, "a piece has other antennas");
        require(
            all.in_order.empty() || all.in_order.back().start + all.in_order.back().count <= start,
            "the pieces are out of order");
        if ((samples.shape(1) > 1 && samples.strides(1) != kSize) || samples.strides(0) % kSize)
            samples = Array<Sample>(samples);
        all.in_order.push_back(
            {samples.data(), samples.strides(0) / kSize, start, samples.shape(1)});
    }
    return all;
}

FilterBank as_bank(const Array<float>& rows) {
    const FilterBank bank{rows.data(), int(rows.shape(0)), int(rows.shape(1))};
    require_shape(rows, {std::max(bank.phases, 1), std::max(bank.taps / 16, 1) * 16});
    return bank;
}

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
        .def(py::init(&make_filter), "pieces"_a, "antennas"_a, "start"_a, "count"_a, "centre"_a)
        .def("read", &read, "bank"_a, "instants"_a, "frequency"_a = 0, "origin"_a = 0,
             "cycles"_a = 0);
    py::class_<Ripples>(module, "Ripples", py::module_local())
        .def(py::init<std::int64_t>(), "first"_a)
        .def("__deepcopy__", &copy_of<Ripples>)
        .def_property_readonly("end", &Ripples::end)
        .def("measure", &measure, "matched"_a, "bank"_a, "origin"_a, "sps"_a, "looks"_a, "end"_a)
        .def("keep", &Ripples::keep, "first"_a, "end"_a)
        .def("next_step", &Ripples::next_step, "since"_a, "falls"_a)
        .def("look", &look_at, "first"_a, "end"_a);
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
        .def("advance", &advance, "ripples"_a, "first"_a, "end"_a)
        .def("finish", &SymbolClock::finish, "end"_a)
        .def("take", &take_instants, "origin"_a, "sps"_a);
    module.def("mean_powers", &mean_powers, "samples"_a, "step"_a, "largest"_a);
}

}  // namespace blindmimo
