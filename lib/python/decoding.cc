#include "python/decoding.h"

#include <atomic>

#include "blindmimo/decode.h"
#include "blindmimo/detect.h"
#include "blindmimo/relabel.h"
#include "python/arrays.h"
#include "python/batch.h"
#include "validate/fit_tests.h"
#include "validate/thresholds.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace blindmimo {
namespace {

// Warm starts run along stretches of this many blocks, counted from the start of the stream,
// so that neither the thread count nor the slicing of the stream can change a result.
constexpr std::ptrdiff_t kChain = 32;

void require_rows(const Model& model, int rows, bool drift) {
    require(rows > 0 && rows % model.width() == 0 && (model.paired || !drift),
            "the samples do not suit the model");
}

bool fills_cube(const Model& model, int rows) {
    return model.levels() && rows >= model.sources();
}

template <class T>
const T* row_or_null(const MaybeArray<T>& array, std::ptrdiff_t b) {
    return array ? array->data(b) : nullptr;
}

Shape llr_shape(const Batch& batch, const Model& model) {
    return {batch.size(), model.transmitters, batch.count() * model.bits()};
}

// The arrays that a batch is decoded into, in the order of Decisions in the Python package.
class Answers {
public:
    Answers(const Batch& batch, const Model& model, bool drift, bool is_rounded = false)
        : indices_(Shape{batch.size(), model.transmitters, batch.count()}),
          status_(batch.size()),
          channel_(Shape{batch.size(), batch.rows(), model.sources()}),
          noise_var_(batch.size()),
          combiner_(Shape{batch.size(), combiner_rows(model, batch.rows(), drift), batch.rows()}),
          statistics_(Shape{batch.size(), test::count}) {
        require_rows(model, batch.rows(), drift);
        require(batch.count() > model.transmitters, "too few samples");
        std::fill_n(statistics_.mutable_data(), statistics_.size(), NAN);
        if (is_rounded) signal_power_.emplace(batch.size());
        if (!drift) return;
        phase_.emplace(Shape{batch.size(), model.transmitters, batch.count()});
        cfo_.emplace(Shape{batch.size(), model.transmitters});
        fading_.emplace(Shape{batch.size(), kFadingOrder, batch.rows(), model.sources()});
    }

    Decoded operator[](std::ptrdiff_t b) {
        const auto row = [b](MaybeArray<double>& a) { return a ? a->mutable_data(b) : nullptr; };
        return {indices_.mutable_data(b),
                channel_.mutable_data(b),
                noise_var_.mutable_data(b),
                combiner_.mutable_data(b),
                statistics_.mutable_data(b),
                row(phase_),
                row(cfo_),
                row(fading_),
                row(signal_power_)};
    }
    void set_status(std::ptrdiff_t b, Status status) {
        *status_.mutable_data(b) = std::uint8_t(status);
    }
    bool ok(std::ptrdiff_t b) const { return Status(*status_.data(b)) == Status::ok; }
    bool is_poor_fit(std::ptrdiff_t b) const {
        return Status(*status_.data(b)) == Status::poor_fit;
    }
    // Most of those that fail only the test of reliability are right, and worth following.
    bool plausible(std::ptrdiff_t b) const {
        return ok(b) || !std::isnan(*statistics_.data(b, test::reliability));
    }
    // Its fit is no better than noise, or is likelier wrong than right.
    bool is_hopeless(std::ptrdiff_t b) const {
        return Status(*status_.data(b)) == Status::no_signal ||
               *statistics_.data(b, test::reliability) > 0;
    }
    py::tuple arrays() const {
        return named("Decoded", indices_, channel_, noise_var_, status_, combiner_, phase_, cfo_,
                     fading_, statistics_, signal_power_);
    }

private:
    Array<std::uint8_t> indices_, status_;
    Array<double> channel_, noise_var_, combiner_, statistics_;
    MaybeArray<double> phase_, cfo_, fading_, signal_power_;
};

// What one block of a chain hands to the next.
struct Chain {
    Prediction hint;  // from the last block, if it was plausible, as it was before relabelling
    // Searches that came to nothing, less those that did not. After a run of them, blocks get the
    // next lower effort, so that a jammer, echoes or a wrong modulation cost little.
    int failures = 0;
    bool is_stale = false;     // the hint is from the block before the last
    bool is_promising = true;  // the last block's search was not wasted

    void decode_next(const Block& block, const Model& model, DecodeOptions options,
                     Answers& answers, std::ptrdiff_t b) {
        const bool is_fast = options.effort == Effort::fast;
        const int allowed = is_fast ? 2 : 3;
        if (failures >= allowed && !(hint.exists() && is_promising) &&
            options.effort != Effort::best) {
            options.effort = Effort::fast;
            options.is_brief = is_fast;
        }
        bool is_coloured = false;
        Decoded out = answers[b];
        out.is_coloured = &is_coloured;
        const Status status = decode(block, model, options, hint, out);
        answers.set_status(b, status);
        // A weak signal fails often, and is still worth the default effort's search.
        // But only the whole search can tell a short block from noise, so there noise counts too.
        const bool is_wasted =
            !is_fast && is_short_block(block.count, model) && answers.is_hopeless(b);
        const bool failed =
            is_wasted || (is_fast ? !answers.plausible(b) : status == Status::poor_fit);
        if (is_wasted || (status != Status::silent && status != Status::no_signal))
            failures = std::clamp(failures + (failed ? 1 : -1), 0, allowed + 2);
        is_promising = !is_wasted;
        // One block's failure is mostly chance, and the next may find the channel where it was.
        is_stale = !answers.plausible(b) && !is_stale && hint.exists() && !is_fast;
        if (is_stale) {
            hint.skip(block.count);
            hint.is_sure = false;
            return;
        }
        hint.channel.clear();
        hint.is_sure = status == Status::ok;
        hint.is_coloured = is_coloured;
        if (answers.plausible(b)) hint.follow(out, model, block.rows, block.count);
    }
};

// What one batch of a continuous stream hands to the next.
struct Stream {
    std::ptrdiff_t position = 0;
    Chain chain;
    // From the last block that was plausible. Until a burst has one, from any, as a stream may be
    // right.
    Prediction labelling;
    bool was_plausible = false;

    // Its first block takes the last channel as a guess, and no earlier failure counts against it.
    void begin_burst() {
        position = 1;
        chain.failures = 0;
        was_plausible = false;
    }

    bool suits(const Model& model, int rows, bool drift) const {
        const std::size_t entries = rows * model.sources(), cfos = drift ? model.transmitters : 0;
        const auto fits = [&](const Prediction& prediction) {
            return !prediction.exists() ||
                   (prediction.channel.size() == entries && prediction.cfo.size() == cfos);
        };
        return fits(chain.hint) && fits(labelling);
    }

    // A chain begins cold, so that threads can share the chains out. If its first block fails, it
    // begins again from the end of the chain before, which with several threads must wait.
    template <class Options>
    void decode(const Batch& batch, const Model& model, Options options_of, int threads,
                Answers& answers) {
        if (!batch.size()) return;
        const std::ptrdiff_t offset = position % kChain,
                             chains = (offset + batch.size() + kChain - 1) / kChain;
        std::vector<Chain> ends(chains + 1);
        std::vector<char> failed_cold(chains);
        ends[0] = chain;
        const auto run = [&](std::ptrdiff_t c, Worker& worker, bool knows_last) {
            const std::ptrdiff_t first = c * kChain - offset;
            Chain here = first < 0 ? ends[0] : Chain();
            for (auto b = std::max<std::ptrdiff_t>(first, 0);
                 b < std::min(first + kChain, batch.size()); ++b) {
                const Block block = batch.block(b, worker.buffer);
                here.decode_next(block, model, options_of(b), answers, b);
                if (b != first || answers.ok(b)) continue;
                failed_cold[c] = !knows_last;
                if (!knows_last || !ends[c].hint.exists()) continue;
                here = ends[c];
                here.decode_next(block, model, options_of(b), answers, b);
            }
            ends[c + 1] = std::move(here);
        };
        run_tasks(chains, threads,
                  [&](auto c, Worker& worker) { run(c, worker, !c || threads == 1); });
        for (std::ptrdiff_t c = 1; c < chains; ++c) {
            if (failed_cold[c] && ends[c].hint.exists())
                run_tasks(1, 1, [&](auto, Worker& worker) { run(c, worker, true); });
        }
        position += batch.size();
        chain = std::move(ends.back());
        keep_labelling(answers, batch, model);
    }

    void keep_labelling(Answers& answers, const Batch& batch, const Model& model) {
        for (std::ptrdiff_t b = 0; b < batch.size(); ++b) {
            if (labelling.exists())
                relabel(labelling, model, batch.rows(), batch.count(), answers[b]);
            was_plausible |= answers.plausible(b);
            if (was_plausible ? answers.plausible(b) : answers.is_poor_fit(b)) {
                labelling.follow(answers[b], model, batch.rows(), batch.count());
            } else {
                labelling.skip(batch.count());
            }
        }
    }
};

py::tuple decode_batch(const py::array& samples, const Model& model, int effort, bool drift,
                       const MaybeArray<double>& known_noise, std::uint64_t seed, int threads,
                       Stream* stream, int initializers, bool by_parallelepiped) {
    const Batch batch(samples);
    const std::ptrdiff_t size = batch.size();
    if (known_noise) require_shape(*known_noise, {size});
    require(!stream || stream->suits(model, batch.rows(), drift), "the stream had another model");
    require(!by_parallelepiped || fills_cube(model, batch.rows()), "the symbols fill no cube");
    const Method method = by_parallelepiped ? Method::parallelepiped : Method::search;

    Answers answers(batch, model, drift, by_parallelepiped);
    const auto block_options = [&](std::ptrdiff_t b) {
        const double noise_var = known_noise ? *known_noise->data(b) : -1;
        return DecodeOptions{
            Effort(effort), drift, drift, noise_var, seed, Initializers(initializers), method};
    };
    if (stream) {
        stream->decode(batch, model, block_options, threads, answers);
    } else {
        run_tasks(size, threads, [&](auto b, Worker& worker) {
            const Block block = batch.block(b, worker.buffer);
            answers.set_status(b, decode(block, model, block_options(b), {}, answers[b]));
        });
    }
    return answers.arrays();
}

py::tuple refit_batch(const py::array& samples, const Model& model, int effort,
                      const Array<double>& channel, const MaybeArray<double>& phase,
                      const MaybeArray<float>& priors, int threads) {
    const Batch batch(samples);
    require_shape(channel, {batch.size(), batch.rows(), model.sources()});
    if (phase) require_shape(*phase, {batch.size(), model.transmitters, batch.count()});
    if (priors) require_shape(*priors, llr_shape(batch, model));
    Answers answers(batch, model, phase.has_value());
    run_tasks(batch.size(), threads, [&](auto b, Worker& worker) {
        const Decoded out = answers[b];
        if (phase) std::copy_n(phase->data(b), phase->size() / batch.size(), out.phase);
        answers.set_status(
            b, refit(batch.block(b, worker.buffer), model, {Effort(effort), phase.has_value()},
                     channel.data(b), row_or_null(priors, b), out));
    });
    return answers.arrays();
}

// Point indices, or LLRs if `soft`. Blocks that are not `wanted` get zeros.
py::tuple detect_batch(const py::array& samples, const Model& model, const Array<double>& channel,
                       const Array<double>& noise_var, const MaybeArray<double>& combiner,
                       const MaybeArray<double>& phase, const MaybeArray<double>& fading,
                       const MaybeArray<float>& priors, const MaybeArray<bool>& wanted, bool soft,
                       int node_limit, int threads) {
    const Batch batch(samples);
    const std::ptrdiff_t size = batch.size(), rows = batch.rows();
    const int kept = combiner ? std::clamp<int>(combiner->shape(1), 1, kMaxSources) : 0;
    require_rows(model, rows, phase.has_value());
    require_shape(channel, {size, rows, model.sources()});
    require_shape(noise_var, {size});
    if (wanted) require_shape(*wanted, {size});
    if (combiner) require_shape(*combiner, {size, kept, rows});
    if (phase) require_shape(*phase, {size, model.transmitters, batch.count()});
    if (fading) require_shape(*fading, {size, kFadingOrder, rows, model.sources()});
    if (priors) require_shape(*priors, llr_shape(batch, model));

    std::atomic<bool> exact{true};
    const auto run = [&](auto out, auto kernel) {
        run_tasks(batch.count() ? size : 0, threads, [&](auto b, Worker& worker) {
            std::fill_n(out.mutable_data(b), out.size() / size, 0);
            if (wanted && !*wanted->data(b)) return;
            const Reception reception{batch.block(b, worker.buffer),
                                      channel.data(b),
                                      *noise_var.data(b),
                                      row_or_null(combiner, b),
                                      kept,
                                      row_or_null(phase, b),
                                      row_or_null(fading, b),
                                      row_or_null(priors, b)};
            if (!kernel(reception, model, node_limit, out.mutable_data(b))) exact = false;
        });
        return named("Detected", out, exact.load());
    };
    if (soft) return run(Array<float>(llr_shape(batch, model)), detect_llrs);
    return run(Array<std::uint8_t>(Shape{size, model.transmitters, batch.count()}), detect);
}

// For a decoder outside the kernels. With a `stream`, its blocks are also relabelled to follow it.
py::tuple validate_batch(const py::array& samples, const Model& model, int effort,
                         const Array<double>& channel, const Array<std::uint8_t>& indices,
                         const MaybeArray<double>& known_noise, int threads, Stream* stream) {
    const Batch batch(samples);
    require_shape(channel, {batch.size(), batch.rows(), model.sources()});
    require_shape(indices, {batch.size(), model.transmitters, batch.count()});
    if (known_noise) require_shape(*known_noise, {batch.size()});
    require(fills_cube(model, batch.rows()), "the symbols fill no cube");
    require(!stream || stream->suits(model, batch.rows(), false), "the stream had another model");
    Answers answers(batch, model, false, true);
    run_tasks(batch.size(), threads, [&](auto b, Worker& worker) {
        const DecodeOptions options{Effort(effort), false, false,
                                    known_noise ? *known_noise->data(b) : -1};
        answers.set_status(b, validate(batch.block(b, worker.buffer), model, options,
                                       channel.data(b), indices.data(b), answers[b]));
    });
    if (stream) stream->keep_labelling(answers, batch, model);
    return answers.arrays();
}

}  // namespace

void bind_decoding(py::module_& module) {
    py::class_<Stream>(module, "Stream", py::module_local())
        .def(py::init())
        .def("begin_burst", &Stream::begin_burst)
        .def("__deepcopy__", [](const Stream& stream, py::dict) { return stream; });
    module.def("decode", decode_batch, "samples"_a, "model"_a, "effort"_a, "drift"_a, "noise_var"_a,
               "seed"_a, "threads"_a, "stream"_a, "initializers"_a, "by_parallelepiped"_a);
    module.def("validate", validate_batch, "samples"_a, "model"_a, "effort"_a, "channel"_a,
               "indices"_a, "noise_var"_a, "threads"_a, "stream"_a);
    module.def("refit", refit_batch, "samples"_a, "model"_a, "effort"_a, "channel"_a, "phase"_a,
               "priors"_a, "threads"_a);
    const auto none = py::none();
    module.def("detect", detect_batch, "samples"_a, "model"_a, "channel"_a, "noise_var"_a,
               py::kw_only(), "combiner"_a = none, "phase"_a = none, "fading"_a = none,
               "priors"_a = none, "wanted"_a = none, "soft"_a, "node_limit"_a, "threads"_a);
    py::dict thresholds;
    for (int i = 0; i < test::count; ++i) thresholds[test::kNames[i]] = kThresholds[i];
    module.attr("THRESHOLDS") = thresholds;
    module.attr("FADING_ORDER") = kFadingOrder;
}

}  // namespace blindmimo
