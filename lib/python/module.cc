// The kernels as a Python module.
#include <pybind11/complex.h>

#include <cmath>

#include "blindmimo/viterbi.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "python/decoding.h"
#include "simd/matched_filter.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using Sample = std::complex<float>;

// A MatchedFilter for each antenna.
class Filters {
public:
    Filters(const Array<Sample>& samples, const Array<Sample>& dc, double centre)
        : antennas_(samples.shape(0)), count_(int(samples.shape(1))), filters_(antennas_) {
        require_shape(samples, {antennas_, std::max(count_, 1)});
        require_shape(dc, {antennas_});
        run_tasks(antennas_, 1, [&](auto i, Worker&) {
            filters_[i].emplace(samples.data(i), count_, *dc.data(i), centre);
        });
    }

    Array<Sample> read(const Array<float>& rows, const Array<double>& instants) const {
        const FilterBank bank = as_bank(rows);
        const int count = int(instants.size());
        for (int i = 0; i < count; ++i) require_inside(bank, instants.data()[i]);
        Array<Sample> out(Shape{antennas_, count});
        run_tasks(count ? antennas_ : 0, 1, [&](auto i, Worker&) {
            filters_[i]->read(bank, instants.data(), count, out.mutable_data(i));
        });
        return out;
    }

    // (antennas, cells, the three fields of Ripple).
    Array<std::complex<double>> measure(const Array<float>& rows, double first, double sps,
                                        int cells, int symbols) const {
        const FilterBank bank = as_bank(rows);
        require(cells > 0 && symbols > 0 && symbols % 4 == 0 && sps > 0, "nothing to measure");
        require_inside(bank, first);
        require_inside(bank, first + (double(cells) * symbols + 0.5) * sps);
        Array<std::complex<double>> out(Shape{antennas_, cells, 3});
        run_tasks(antennas_, 1, [&](auto i, Worker&) {
            filters_[i]->measure(bank, first, sps, cells, symbols,
                                 reinterpret_cast<Ripple*>(out.mutable_data(i)));
        });
        return out;
    }

private:
    static FilterBank as_bank(const Array<float>& rows) {
        const FilterBank bank{rows.data(), int(rows.shape(0)), int(rows.shape(1))};
        require_shape(rows, {std::max(bank.phases, 1), std::max(bank.taps / 16, 1) * 16});
        return bank;
    }

    void require_inside(const FilterBank& bank, double instant) const {
        require(instant >= bank.taps / 2 && instant < count_ - bank.taps / 2,
                "an instant is too near an end");
    }

    std::ptrdiff_t antennas_;
    int count_;
    std::vector<std::optional<MatchedFilter>> filters_;
};

Array<std::uint8_t> viterbi_batch(const Array<float>& soft, std::array<int, 2> polynomials) {
    const int count = int(soft.shape(1)) / 2 - 6;
    require_shape(soft, {soft.shape(0), 2 * (std::max(count, 1) + 6)});
    Array<std::uint8_t> bits(Shape{soft.shape(0), count});
    run_tasks(soft.shape(0), 1, [&](auto i, Worker&) {
        viterbi(soft.data(i), count, polynomials, bits.mutable_data(i));
    });
    return bits;
}

// The points that (blocks, sources, count) levels stand for, with I and Q side by side.
Array<double> look_up(const Array<std::uint8_t>& levels, int width, double lowest, double step,
                      int threads) {
    require(width == 1 || width == 2, "a point has one or two parts");
    const std::ptrdiff_t blocks = levels.shape(0), streams = levels.shape(1) / width,
                         count = levels.shape(2);
    require_shape(levels, {blocks, streams * width, count});
    Array<double> points(Shape{blocks, streams, count * width});
    const std::uint8_t* const from = levels.data();
    double* const to = points.mutable_data();
    // Each thread gets its own pages of memory to touch first.
    const std::ptrdiff_t rows = blocks * streams, at_once = (1 << 19) / (count * width + 1) + 1;
    run_tasks((rows + at_once - 1) / at_once, threads, [&](auto task, Worker&) {
        for (auto row = task * at_once; row < std::min(rows, (task + 1) * at_once); ++row) {
            const std::uint8_t* const in = from + row * count * width;
            double* const out = to + row * count * width;
            for (std::ptrdiff_t t = 0; width == 1 && t < count; ++t)
                out[t] = (in[t] + lowest) * step;
            for (std::ptrdiff_t t = 0; width == 2 && t < count; ++t) {
                out[2 * t] = (in[t] + lowest) * step;
                out[2 * t + 1] = (in[count + t] + lowest) * step;
            }
        }
    });
    return points;
}

// The builds of this module that the processor can run, best last.
std::vector<std::string> instruction_sets() {
    std::vector<std::string> names{"baseline"};
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
    names.push_back("avx2");
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw")) {
        names.push_back("avx512");
    }
#endif
    return names;
}

}  // namespace
}  // namespace blindmimo

PYBIND11_MODULE(kernels, module) {
    using namespace blindmimo;
    bind_decoding(module);
    py::class_<Filters>(module, "MatchedFilter", py::module_local())
        .def(py::init<const Array<Sample>&, const Array<Sample>&, double>(), "samples"_a, "dc"_a,
             "centre"_a)
        .def("read", &Filters::read, "bank"_a, "instants"_a)
        .def("measure", &Filters::measure, "bank"_a, "first"_a, "sps"_a, "cells"_a, "symbols"_a);
    module.def("look_up", look_up, "levels"_a, "width"_a, "lowest"_a, "step"_a, "threads"_a);
    module.def("viterbi", viterbi_batch, "soft"_a, "polynomials"_a);
    module.def("instruction_sets", instruction_sets);
}
