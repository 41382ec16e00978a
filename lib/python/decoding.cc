#include "python/decoding.h"

#include <atomic>

#include "blindmimo/decode.h"
#include "blindmimo/detect.h"
#include "blindmimo/relabel.h"
#include "python/arrays.h"
#include "python/batch.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

using ModelFields = std::tuple<int, int, bool>;

// Warm starts run along stretches of this many blocks, counted from the start of the stream,
// so that neither the thread count nor the slicing of the stream can change a result.
constexpr std::ptrdiff_t kChain = 32;

Model make_model(const ModelFields& fields, int rows, bool drift) {
    const auto [sources, levels, paired] = fields;
    const Model model{sources, levels, paired}, widest = drift ? model.drifting() : model;
    require(sources >= 1 && widest.sources <= std::min(kMaxSources, rows) && levels >= 2 &&
                levels <= kMaxLevels && !(widest.paired && (widest.sources % 2 || rows % 2)),
            "the model is outside the kernels' limits");
    return model;
}

// The arrays that a batch is decoded into, in the order of Decisions in the Python package.
class Answers {
public:
    Answers(const Batch& batch, const Model& model, bool drift)
        : levels_(Shape{batch.size(), model.sources, batch.count()}),
          status_(batch.size()),
          channel_(Shape{batch.size(), batch.rows(), model.sources}),
          noise_var_(batch.size()),
          combiner_(Shape{batch.size(), (drift ? model.drifting() : model).sources, batch.rows()}) {
        require(batch.count() > model.transmitters(), "too few samples");
        if (!drift) return;
        phase_.emplace(Shape{batch.size(), model.transmitters(), batch.count()});
        rate_.emplace(Shape{batch.size(), model.transmitters()});
    }

    Decoded operator[](std::ptrdiff_t b) {
        return {levels_.mutable_data(b),
                channel_.mutable_data(b),
                noise_var_.mutable_data(b),
                combiner_.mutable_data(b),
                phase_ ? phase_->mutable_data(b) : nullptr,
                rate_ ? rate_->mutable_data(b) : nullptr};
    }
    void set_status(std::ptrdiff_t b, Status status) {
        *status_.mutable_data(b) = std::uint8_t(status);
    }
    bool ok(std::ptrdiff_t b) const { return Status(*status_.data(b)) == Status::ok; }
    py::tuple arrays() const {
        return py::make_tuple(levels_, channel_, noise_var_, status_, combiner_, phase_, rate_);
    }

private:
    Array<std::uint8_t> levels_, status_;
    Array<double> channel_, noise_var_, combiner_;
    MaybeArray<double> phase_, rate_;
};

// What one batch of a continuous stream hands to the next.
struct Stream {
    std::ptrdiff_t position = 0;
    Forecast warm_start;  // from the last block, if it was ok, as it was before relabelling
    Forecast labelling;   // from the last block that was ok

    bool suits(const Model& model, int rows, bool drift) const {
        const std::size_t entries = rows * model.sources, rates = drift ? model.transmitters() : 0;
        const auto fits = [&](const Forecast& forecast) {
            return !forecast.exists() ||
                   (forecast.channel.size() == entries && forecast.rate.size() == rates);
        };
        return fits(warm_start) && fits(labelling);
    }

    void keep_labelling(Answers& answers, const Batch& batch, const Model& model) {
        for (std::ptrdiff_t b = 0; b < batch.size(); ++b) {
            if (labelling.exists())
                relabel(labelling, model, batch.rows(), batch.count(), answers[b]);
            if (answers.ok(b)) {
                labelling.follow(answers[b], model, batch.rows(), batch.count());
            } else {
                labelling.skip(model, batch.count());
            }
        }
    }
};

py::tuple decode_batch(const py::array& samples, const ModelFields& fields, int effort, bool drift,
                       const Array<double>& known_noise, std::uint64_t seed, int threads,
                       Stream* stream) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows(), drift);
    const std::ptrdiff_t size = batch.size();
    require_shape(known_noise, {size});
    require(!stream || stream->suits(model, batch.rows(), drift), "the stream had another model");

    Answers answers(batch, model, drift);
    const std::ptrdiff_t chain = stream ? kChain : 1,
                         offset = stream ? stream->position % chain : 0;
    Forecast last;
    run_tasks((offset + size + chain - 1) / chain, threads, [&](auto task, Worker& worker) {
        DecodeOptions options{Effort(effort), drift, -1, seed};
        const std::ptrdiff_t first = task * chain - offset, end = std::min(first + chain, size);
        Forecast hint = first < 0 ? stream->warm_start : Forecast();
        for (auto b = std::max<std::ptrdiff_t>(first, 0); b < end; ++b) {
            options.noise_var = *known_noise.data(b);
            answers.set_status(
                b, decode(batch.block(b, worker.buffer), model, options, hint, answers[b]));
            hint.channel.clear();
            if (stream && answers.ok(b))
                hint.follow(answers[b], model, batch.rows(), batch.count());
        }
        if (end == size) last = hint;
    });
    if (stream && size) {
        stream->position += size;
        stream->warm_start = last;
        stream->keep_labelling(answers, batch, model);
    }
    return answers.arrays();
}

py::tuple refit_batch(const py::array& samples, const ModelFields& fields, int effort,
                      const Array<double>& channel, const Array<double>& phase, int threads) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows(), true);
    require_shape(channel, {batch.size(), batch.rows(), model.sources});
    require_shape(phase, {batch.size(), model.transmitters(), batch.count()});
    Answers answers(batch, model, true);
    run_tasks(batch.size(), threads, [&](auto b, Worker& worker) {
        const DecodeOptions options{Effort(effort), true, -1, 0};
        const Decoded out = answers[b];
        std::copy_n(phase.data(b), std::size_t(model.transmitters()) * batch.count(), out.phase);
        std::fill_n(out.rate, model.transmitters(), 0);
        answers.set_status(
            b, refit(batch.block(b, worker.buffer), model, options, channel.data(b), out));
    });
    return answers.arrays();
}

py::tuple detect_batch(const py::array& samples, const ModelFields& fields,
                       const Array<double>& channel, int threads) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows(), false);
    require_shape(channel, {batch.size(), batch.rows(), model.sources});
    Array<std::uint8_t> levels(Shape{batch.size(), model.sources, batch.count()});
    std::atomic<bool> exact{true};
    run_tasks(batch.count() ? batch.size() : 0, threads, [&](auto b, Worker& worker) {
        const Block block = batch.block(b, worker.buffer);
        if (!detect_ml(block, model, channel.data(b), levels.mutable_data(b))) exact = false;
    });
    return py::make_tuple(levels, exact.load());
}

// Blocks that are not `wanted` get zeros.
py::tuple soft_batch(const py::array& samples, const ModelFields& fields,
                     const Array<std::uint8_t>& labels, const Array<double>& channel,
                     const Array<double>& noise_var, const MaybeArray<double>& combiner,
                     const MaybeArray<double>& phase, const Array<bool>& wanted, int node_limit,
                     int threads) {
    const Batch batch(samples);
    const Model model = make_model(fields, batch.rows(), phase.has_value());
    const int points = model.paired ? model.levels * model.levels : model.levels;
    const std::ptrdiff_t size = batch.size();
    require(points <= 256 && (points & (points - 1)) == 0, "labels must fit a byte");
    require_shape(labels, {points});
    require_shape(channel, {size, batch.rows(), model.sources});
    require_shape(noise_var, {size});
    require_shape(wanted, {size});
    if (combiner)
        require_shape(*combiner, {size, (phase ? model.drifting() : model).sources, batch.rows()});
    if (phase) require_shape(*phase, {size, model.transmitters(), batch.count()});

    Array<float> bits(Shape{size, model.transmitters(), batch.count() * __builtin_ctz(points)});
    std::atomic<bool> exact{true};
    run_tasks(batch.count() ? size : 0, threads, [&](auto b, Worker& worker) {
        float* const out = bits.mutable_data(b);
        std::fill_n(out, bits.size() / size, 0.f);
        if (!*wanted.data(b)) return;
        const Reception reception{batch.block(b, worker.buffer), channel.data(b),
                                  combiner ? combiner->data(b) : nullptr, *noise_var.data(b),
                                  phase ? phase->data(b) : nullptr};
        if (!detect_soft(reception, model, labels.data(), node_limit, out)) exact = false;
    });
    return py::make_tuple(bits, exact.load());
}

// For a decoder outside the kernels: relabels its block in place, to follow `stream`.
void relabel_block(Stream& stream, Array<std::uint8_t> levels, Array<double> channel,
                   const ModelFields& fields, bool ok) {
    const int rows = int(channel.shape(0)), count = int(levels.shape(1));
    const Model model = make_model(fields, rows, false);
    require_shape(levels, {model.sources, count});
    require_shape(channel, {rows, model.sources});
    require(stream.suits(model, rows, false), "the stream had another model");
    const Decoded block{levels.mutable_data(), channel.mutable_data(), nullptr};
    if (stream.labelling.exists()) relabel(stream.labelling, model, rows, count, block);
    if (ok) stream.labelling.follow(block, model, rows, count);
}

}  // namespace

void bind_decoding(py::module_& module) {
    py::class_<Stream>(module, "Stream", py::module_local())
        .def(py::init())
        .def("relabel", relabel_block, "levels"_a.noconvert(), "channel"_a.noconvert(), "model"_a,
             "ok"_a);
    module.def("decode", decode_batch, "samples"_a, "model"_a, "effort"_a, "drift"_a, "noise_var"_a,
               "seed"_a, "threads"_a, "stream"_a);
    module.def("refit", refit_batch, "samples"_a, "model"_a, "effort"_a, "channel"_a, "phase"_a,
               "threads"_a);
    module.def("detect", detect_batch, "samples"_a, "model"_a, "channel"_a, "threads"_a);
    module.def("soft_bits", soft_batch, "samples"_a, "model"_a, "labels"_a, "channel"_a,
               "noise_var"_a, "combiner"_a, "phase"_a, "wanted"_a, "node_limit"_a, "threads"_a);
}

}  // namespace blindmimo
