// The kernels as a Python module.
#include <pybind11/complex.h>

#include <cmath>

#include "blindmimo/convolutional.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "python/decoding.h"
#include "python/equalize.h"
#include "python/posterior.h"
#include "sync/matched_filter.h"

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

// The data bits in each row of coded ones.
int data_bits(const Array<float>& soft) {
    const int count = int(soft.shape(1)) / 2 - 6;
    require_shape(soft, {soft.shape(0), 2 * (std::max(count, 1) + 6)});
    return count;
}

Array<std::uint8_t> viterbi_batch(const Array<float>& soft, std::array<int, 2> polynomials) {
    const int count = data_bits(soft);
    Array<std::uint8_t> bits(Shape{soft.shape(0), count});
    run_tasks(soft.shape(0), 1, [&](auto i, Worker&) {
        viterbi(soft.data(i), count, polynomials, bits.mutable_data(i));
    });
    return bits;
}

Array<float> bcjr_batch(const Array<float>& soft, std::array<int, 2> polynomials, int threads) {
    const int count = data_bits(soft);
    Array<float> extrinsic(Shape{soft.shape(0), soft.shape(1)});
    run_tasks(soft.shape(0), threads, [&](auto i, Worker&) {
        bcjr(soft.data(i), count, polynomials, extrinsic.mutable_data(i));
    });
    return extrinsic;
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
    bind_model(module);
    bind_decoding(module);
    bind_posterior(module);
    bind_acquisition(module);
    bind_tracking(module);
    py::class_<Filters>(module, "MatchedFilter", py::module_local())
        .def(py::init<const Array<Sample>&, const Array<Sample>&, double>(), "samples"_a, "dc"_a,
             "centre"_a)
        .def("read", &Filters::read, "bank"_a, "instants"_a)
        .def("measure", &Filters::measure, "bank"_a, "first"_a, "sps"_a, "cells"_a, "symbols"_a);
    module.def("viterbi", viterbi_batch, "soft"_a, "polynomials"_a);
    module.def("bcjr", bcjr_batch, "soft"_a, "polynomials"_a, "threads"_a);
    module.def("instruction_sets", instruction_sets);
}
