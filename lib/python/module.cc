// The kernels as a Python module.
#include <pybind11/complex.h>

#include <cmath>

#include "blindmimo/matched_filter.h"
#include "blindmimo/viterbi.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "python/decoding.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using Sample = std::complex<float>;

Array<Sample> filter_antennas(const Array<Sample>& samples, const Array<Sample>& dc,
                              const Array<float>& rows, double centre,
                              const Array<double>& instants) {
    const int antennas = int(samples.shape(0)), count = int(samples.shape(1)),
              outputs = int(instants.size());
    const FilterBank bank{rows.data(), int(rows.shape(0)), int(rows.shape(1))};
    require_shape(samples, {antennas, count});
    require_shape(dc, {antennas});
    require_shape(rows, {std::max(bank.phases, 1), std::max(bank.taps / 16, 1) * 16});
    const auto inside = [&](double at) {
        return at >= bank.taps / 2 && at < count - bank.taps / 2;
    };
    require(std::all_of(instants.data(), instants.data() + outputs, inside),
            "an instant is too near an end");
    Array<Sample> filtered(Shape{antennas, outputs});
    run_tasks(outputs ? antennas : 0, 1, [&](auto i, Worker&) {
        matched_filter(samples.data(i), count, *dc.data(i), bank, centre, instants.data(), outputs,
                       filtered.mutable_data(i));
    });
    return filtered;
}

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
    module.def("matched_filter", filter_antennas, "samples"_a, "dc"_a, "bank"_a, "centre"_a,
               "instants"_a);
    module.def("look_up", look_up, "levels"_a, "width"_a, "lowest"_a, "step"_a, "threads"_a);
    module.def("viterbi", viterbi_batch, "soft"_a, "polynomials"_a);
    module.def("instruction_sets", instruction_sets);
}
