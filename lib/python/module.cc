// The kernels as a Python module.
#include <pybind11/complex.h>

#include <cmath>

#include "blindmimo/convolutional.h"
#include "python/access.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "python/bursts.h"
#include "python/decoding.h"
#include "python/equalize.h"
#include "python/estimators.h"
#include "python/front_end.h"
#include "python/ofdm.h"
#include "python/spectra.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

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
    bind_access(module);
    bind_bursts(module);
    bind_decoding(module);
    bind_estimators(module);
    bind_ofdm(module);
    bind_acquisition(module);
    bind_tracking(module);
    bind_linear(module);
    bind_front_end(module);
    bind_spectra(module);
    module.def("viterbi", viterbi_batch, "soft"_a, "polynomials"_a);
    module.def("bcjr", bcjr_batch, "soft"_a, "polynomials"_a, "threads"_a);
    module.def("instruction_sets", instruction_sets);
}
