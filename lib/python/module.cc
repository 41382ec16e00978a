// The kernels as a Python module. The library checks what users give it and words the errors;
// the checks here only keep memory safe.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <atomic>
#include <optional>

#include "blindmimo/decode.h"
#include "blindmimo/detect.h"
#include "blindmimo/relabel.h"
#include "python/batch.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Shape = std::vector<py::ssize_t>;
using ModelFields = std::tuple<int, int, bool>;

// Warm starts run along stretches of this many blocks, counted from the start of the stream,
// so that neither the thread count nor the slicing of the stream can change a result.
constexpr std::ptrdiff_t kChain = 32;

Model make_model(const ModelFields& fields, int rows) {
    const auto [sources, levels, paired] = fields;
    if (sources < 1 || sources > std::min(kMaxSources, rows) || levels < 2 || levels > kMaxLevels ||
        (paired && (sources % 2 || rows % 2))) {
        throw py::value_error("the model is outside the kernels' limits");
    }
    return {sources, levels, paired};
}

void require_shape(const py::array& array, const Shape& shape) {
    if (Shape(array.shape(), array.shape() + array.ndim()) != shape) {
        throw py::value_error("an array has the wrong shape");
    }
}

py::tuple decode_batch(const py::array& samples, const ModelFields& fields, int effort,
                       const Array<double>& known_noise, std::uint64_t seed, int threads,
                       std::optional<std::ptrdiff_t> position,
                       const std::optional<Array<double>>& previous) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows());
    const std::ptrdiff_t size = batch.size();
    if (batch.count() <= model.sources / model.width()) throw py::value_error("too few samples");
    require_shape(known_noise, {size});
    if (previous) require_shape(*previous, {batch.rows(), model.sources});

    Array<std::uint8_t> levels(Shape{size, model.sources, batch.count()}), status(size);
    Array<double> channel(Shape{size, batch.rows(), model.sources}), noise_var(size);
    const std::ptrdiff_t chain = position ? kChain : 1;
    const std::ptrdiff_t offset = std::max<std::ptrdiff_t>(position.value_or(0), 0) % chain;
    run_tasks((offset + size + chain - 1) / chain, threads, [&](auto task, Worker& worker) {
        DecodeOptions options{Effort(effort), -1, seed, std::ref(worker.checkpoint)};
        const std::ptrdiff_t first = task * chain - offset;
        const double* hint = first < 0 && previous ? previous->data() : nullptr;
        for (auto b = std::max<std::ptrdiff_t>(first, 0); b < std::min(first + chain, size); ++b) {
            options.noise_var = *known_noise.data(b);
            const Decoded out{levels.mutable_data(b), channel.mutable_data(b),
                              noise_var.mutable_data(b)};
            const Status result = decode(batch.block(b, worker.buffer), model, options, hint, out);
            *status.mutable_data(b) = std::uint8_t(result);
            hint = result == Status::ok ? out.channel : nullptr;
        }
    });
    return py::make_tuple(levels, channel, noise_var, status);
}

py::tuple detect_batch(const py::array& samples, const ModelFields& fields,
                       const Array<double>& channel, int threads) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows());
    require_shape(channel, {batch.size(), batch.rows(), model.sources});
    Array<std::uint8_t> levels(Shape{batch.size(), model.sources, batch.count()});
    std::atomic<bool> exact{true};
    run_tasks(batch.size(), threads, [&](auto b, Worker& worker) {
        const Block block = batch.block(b, worker.buffer);
        if (!detect_ml(block, model, channel.data(b), levels.mutable_data(b))) exact = false;
    });
    return py::make_tuple(levels, exact.load());
}

// Each block follows the last one before it that is `trusted`.
void relabel_batch(Array<std::uint8_t> levels, Array<double> channel, const Array<bool>& trusted,
                   const ModelFields& fields, const std::optional<Array<double>>& previous) {
    const std::ptrdiff_t size = channel.shape(0);
    const int rows = int(channel.shape(1)), count = int(levels.shape(2));
    const Model model = make_model(fields, rows);
    require_shape(levels, {size, model.sources, count});
    require_shape(channel, {size, rows, model.sources});
    require_shape(trusted, {size});
    if (previous) require_shape(*previous, {rows, model.sources});
    const double* reference = previous ? previous->data() : nullptr;
    run_tasks(size, 1, [&](auto b, Worker&) {
        double* const found = channel.mutable_data(b);
        if (reference) relabel(reference, model, rows, count, found, levels.mutable_data(b));
        if (*trusted.data(b)) reference = found;
    });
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
    module.def("decode", decode_batch, "samples"_a, "model"_a, "effort"_a, "noise_var"_a, "seed"_a,
               "threads"_a, "position"_a, "previous"_a);
    module.def("detect", detect_batch, "samples"_a, "model"_a, "channel"_a, "threads"_a);
    module.def("relabel", relabel_batch, "levels"_a.noconvert(), "channel"_a.noconvert(),
               "trusted"_a, "model"_a, "previous"_a);
    module.def("instruction_sets", instruction_sets);
}
