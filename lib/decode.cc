#include "blindmimo/decode.h"

#include <random>

#include "estimate/fading_model.h"
#include "estimate/rounding.h"
#include "estimate/search.h"
#include "estimate/track.h"
#include "init/cfo_initializer.h"
#include "init/fading_initializer.h"
#include "init/static_initializer.h"
#include "model/labelling.h"
#include "simd/row_ops.h"
#include "validate/ambiguity.h"
#include "validate/rounding_test.h"
#include "validate/symbol_tests.h"
#include "validate/thresholds.h"

namespace blindmimo {
namespace {

constexpr int kLongestFadingBlock = 1 << 14;

// One sample from each of `count` equal stretches. A fixed stride could beat with the framing.
std::vector<double> select_samples(const Block& block, int count) {
    std::vector<double> chosen(std::size_t(block.rows) * count);
    std::minstd_rand random;
    for (int i = 0; i < count; ++i) {
        const std::ptrdiff_t at =
            std::ptrdiff_t(i) * block.count / count + random() % (block.count / count);
        for (int j = 0; j < block.rows; ++j) {
            chosen[j * count + i] = block.samples[std::ptrdiff_t(j) * block.count + at];
        }
    }
    return chosen;
}

// A quick test that spares EM when the channel has changed beyond recognition.
bool explains_power(const Mat& channel, const Projection& block) {
    for (int r = 0; r < block.rows(); ++r) {
        double power = 0;
        for (int j = 0; j < channel.cols(); ++j)
            power += channel(r, j) * channel(r, j) * block.model.power(j);
        if (!(std::abs(power - block.power(r)) < 0.4 * block.power(r) + block.power.minCoeff()))
            return false;
    }
    return true;
}

Noise noise_of(const Prediction& hint) {
    return hint.is_coloured ? Noise::coloured : Noise::white;
}

// The mean power, in the caller's units, that a fit leaves in each of the block's rows.
double residual_power(const Projection& block, const Fit& fit) {
    return (fit.moments.ee.trace() + block.spare_power) / block.axes.cols() * block.scale *
           block.scale;
}

// The same for the signal.
double signal_power(const Projection& block, const Mat& channel) {
    double total = 0;
    for (int j = 0; j < channel.cols(); ++j)
        total += channel.col(j).squaredNorm() * block.model.power(j);
    return total / block.axes.cols() * block.scale * block.scale;
}

// One block, from its samples to its answer.
class BlockDecoder {
public:
    BlockDecoder(const Block& block, const Model& model, const DecodeOptions& options,
                 const Decoded& out)
        : samples_(block),
          model_(model),
          options_(options),
          budget_(options),
          out_(out),
          block_(block, model, std::min(block.rows, model.sources()), options.noise_var) {
        const std::size_t entries = block.rows * model.sources();
        std::fill_n(out.channel, entries, 0);
        std::fill_n(out.indices, std::size_t(model.transmitters) * block.count, 0);
        *out.noise_var = NAN;
        if (out.signal_power) *out.signal_power = NAN;
        if (out.statistics) std::fill_n(out.statistics, test::count, NAN);
        if (out.combiner)
            std::fill_n(out.combiner, combiner_rows(model, block.rows, options.drift) * block.rows,
                        0);
        if (out.cfo) std::fill_n(out.cfo, model.transmitters, 0);
        if (out.fading) std::fill_n(out.fading, kFadingOrder * entries, 0);
    }

    Status decode(const Prediction& hint) {
        searched_ = true;
        if (out_.phase)
            std::fill_n(out_.phase, std::size_t(model_.transmitters) * samples_.count, 0);
        if (block_.status != Status::ok) return block_.status;
        if (options_.method == Method::parallelepiped)
            return validate(fit_and_round(block_, options_, static_hint(hint)));
        if (options_.drift) return decode_with_drift(hint);
        Outcome outcome =
            samples_.count > budget_.samples ? search_long(hint) : search_static(hint);
        Fit& fit = outcome.fit;
        if (fit.exists()) put_in_standard_order(fit.channel.matrix, fit.moments.indices, model_);
        return conclude(block_, outcome);
    }

    // A hint that no longer holds can lead to a fit that only the last tests find wrong.
    bool was_misled(const Prediction& hint, Status status) const {
        return hint.exists() && rests_on_hint_ &&
               (status == Status::poor_fit || *out_.noise_var > 2 * hint.noise_var);
    }

    Status refit(const double* channel, const float* priors) {
        if (block_.status != Status::ok) return block_.status;
        InitialEstimate start{{block_.import_channel(channel)}};
        if (options_.drift) {
            start.channel.variation = std::make_shared<ChannelModel>(
                to_phasors({out_.phase, model_.transmitters, samples_.count}));
        }
        Outcome outcome = nearest_peak(start, priors);
        return conclude(block_, outcome, priors);
    }

    Status validate(const double* channel, const std::uint8_t* indices) {
        searched_ = true;
        if (block_.status != Status::ok) return block_.status;
        Rounded given{{block_.import_channel(channel)},
                      {indices, indices + std::size_t(model_.transmitters) * samples_.count}};
        if (model_.paired) keep_complex(given.channel.matrix);
        return validate(given);
    }

private:
    Outcome nearest_peak(const InitialEstimate& start, const float* priors = nullptr) const {
        const double allowance =
            (budget_.is_hasty ? 12.0 : 200.0) * model_.sources() * (samples_.count + 100);
        return refine(block_, start, node_limit(Status::ok), allowance, priors, budget_.is_hasty);
    }

    // The tests and the noise's estimate hold at a peak of the likelihood, so they are taken at the
    // one beside the answer. Nothing of that peak goes into the answer's symbols or channel.
    Status validate(const Rounded& answer) {
        if (!inverse(answer.channel.matrix).allFinite()) return Status::rank_deficient;
        Outcome peak = nearest_peak({answer.channel});
        Status status = conclude(block_, peak);
        if (peak.fit.exists()) {
            if (status == Status::ok)
                status = test_rounding(block_, peak.fit, out_.indices, answer);
            if (status == Status::ok && is_rivalled(peak)) status = Status::poor_fit;
            *out_.signal_power = signal_power(block_, peak.fit.channel.matrix);
            // The LLRs come from the answer's channel, whose error adds to the noise.
            Eigen::Map<BigMat>(out_.combiner, block_.rows(), samples_.rows) /=
                std::sqrt(noise_rise(block_, peak.fit, answer.channel));
        }
        // Only a block that is likely to be right has this statistic.
        if (status == Status::poor_fit) out_.statistics[test::reliability] = NAN;
        std::copy(answer.indices.begin(), answer.indices.end(), out_.indices);
        answer.channel.model().describe(answer.channel.matrix, block_, out_);
        return status;
    }

    bool is_rivalled(const Outcome& peak) const {
        const auto by = [&](auto&& initializer) {
            return has_rival(block_, initializer, budget_, peak);
        };
        return options_.drift ? by(CfoInitializer(block_, options_))
                              : by(StaticInitializer(block_, options_, budget_.beam));
    }

    // Decisions on noise are worth little and would cost the most.
    int node_limit(Status status, int generosity = 1) const {
        return model_.sources() *
               (status == Status::no_signal ? 4 : generosity * budget_.node_limit);
    }

    std::optional<Mat> static_hint(const Prediction& hint) const {
        if (!hint.exists()) return {};
        const Mat channel = block_.import_channel(hint.channel.data());
        return explains_power(channel, block_) ? std::optional(channel) : std::nullopt;
    }

    Outcome search_static(const Prediction& hint) const {
        std::optional<InitialEstimate> first = std::nullopt;
        if (const auto channel = static_hint(hint)) first = {{*channel}};
        StaticInitializer initializer(block_, options_, budget_.beam);
        return search(block_, initializer, budget_, first, noise_of(hint));
    }

    // A long block is searched on a selection of its samples, and only refined on all of them.
    Outcome search_long(const Prediction& hint) const {
        const std::vector<double> chosen = select_samples(samples_, budget_.samples);
        std::vector<std::uint8_t> indices(model_.transmitters * budget_.samples);
        std::vector<double> channel(samples_.rows * model_.sources());
        double noise_var;
        const Status status =
            blindmimo::decode({chosen.data(), samples_.rows, budget_.samples}, model_, options_,
                              hint, {indices.data(), channel.data(), &noise_var});
        if (std::isnan(noise_var)) return {{}, status};
        const InitialEstimate start{
            {block_.import_channel(channel.data())},
            std::clamp(noise_var / block_.scale / block_.scale, kNoiseFloor, 1.0)};
        const double few_passes = 40.0 * model_.sources() * samples_.count;
        return refine(block_, start, node_limit(status), few_passes);
    }

    // A fading channel reaches more directions than there are transmitters, so all are kept.
    const Projection& wide_block() {
        if (!wide_)
            wide_.emplace(samples_, model_, std::min(samples_.rows, kMaxSources),
                          options_.noise_var);
        return *wide_;
    }

    Outcome search_fading(const Anchor& anchor, int windows) {
        FadingInitializer initializer(wide_block(), options_, windows);
        return search(wide_block(), initializer, budget_, initializer.follow(anchor));
    }

    // The CFO model goes first, unless the last block needed the fading one.
    Status decode_with_drift(const Prediction& hint) {
        const int count = samples_.count;
        const bool may_fade = options_.fading && !options_.is_brief && count <= kLongestFadingBlock;
        if (may_fade && hint.exists() && !hint.slope.empty()) {
            const Projection& wide = wide_block();
            Outcome followed = search_fading({0, wide.import_channel(hint.channel.data()), hint.cfo,
                                              wide.import_channel(hint.slope.data())},
                                             0);
            if (followed.status == Status::ok && followed.doubt < 1)
                return conclude(*wide_, followed);
        }
        CfoInitializer initializer(block_, options_);
        std::optional<InitialEstimate> first;
        if (hint.exists()) {
            Prediction middle = hint;
            middle.skip(count / 2);
            first = initializer.with_cfos(block_.import_channel(middle.channel.data()), hint.cfo);
        }
        Outcome steady = search(block_, initializer, budget_, first, noise_of(hint));
        const bool fades = may_fade && steady.fit.exists() &&
                           (shows_fading(block_, steady.fit) ||
                            (steady.status != Status::ok && shows_fading(block_)));
        if (!fades) return conclude(block_, steady);

        const auto& cfos = static_cast<const CfoModel&>(steady.fit.channel.model());
        Mat middle = steady.fit.channel.matrix;
        std::vector<double> channel(samples_.rows * model_.sources()), cfo;
        for (int i = 0; i < model_.transmitters; ++i) {
            const Complex phasor(cfos.phasors[2 * i][count / 2],
                                 cfos.phasors[2 * i + 1][count / 2]);
            scale_column(middle, i, phasor, true);
            cfo.push_back(cfos.tracks[i].cfo());
        }
        block_.export_channel(middle, channel.data());
        Outcome fading =
            search_fading({count / 2, wide_block().import_channel(channel.data()), cfo},
                          1 + budget_.patience / 8);
        fading.is_from_hint &= steady.is_from_hint;
        if (!fading.fit.exists() || (steady.status == Status::ok && fading.status != Status::ok))
            return conclude(block_, steady);
        const double gain =
            std::log(residual_power(block_, steady.fit) / residual_power(*wide_, fading.fit));
        const double cost =
            fading.fit.channel.model().complexity_penalty() - cfos.complexity_penalty();
        const bool is_better = gain * count * samples_.rows / 2 > std::max(cost, 0.0) ||
                               (fading.status == Status::ok && steady.status != Status::ok);
        return is_better ? conclude(*wide_, fading) : conclude(block_, steady);
    }

    // Sums of streams can pass for streams only if their CFOs match.
    bool cfos_match() const {
        if (!options_.drift) return true;
        const double* const last = out_.phase + samples_.count - 1;
        for (std::ptrdiff_t i = 1; i < model_.transmitters; ++i) {
            if (std::abs(last[i * samples_.count] - last[0]) > 0.2) return false;
        }
        return true;
    }

    Status conclude(const Projection& block, Outcome& outcome, const float* priors = nullptr) {
        rests_on_hint_ = outcome.is_from_hint && !outcome.eye_open;
        Fit& fit = outcome.fit;
        Status status = outcome.status;
        if (!fit.exists()) return status;
        const int count = samples_.count;
        Detector detector(block.samples, model_, node_limit(status, 8), priors);
        std::vector<std::uint8_t>& decided = fit.moments.indices;
        if (decided.empty()) detector.decide(fit.channel, fit.noise_var, out_.indices);
        std::copy(decided.begin(), decided.end(), out_.indices);
        describe(block, fit);
        Statistics& statistics = outcome.statistics;
        if (status == Status::ok || status == Status::ambiguous) {
            const Samples symbols = as_symbols(out_.indices, model_, count);
            statistics[test::autocorrelation] = autocorrelation(symbols, model_);
            const auto rows =
                cfos_match() ? other_valid_rows(symbols, out_.indices, model_) : std::vector<Vec>{};
            if (!rows.empty()) status = Status::ambiguous;
            if (!rows.empty() && !options_.drift) {
                Mat& matrix = fit.channel.matrix;
                matrix = likeliest_channel(matrix, rows, model_);
                put_in_standard_order(matrix, decided, model_);
                detector.decide(fit.channel, fit.noise_var, out_.indices);
                describe(block, fit);
            }
            if (!symbols_pass(block, outcome, detector)) status = Status::poor_fit;
        }
        if (status == Status::ok &&
            statistics[test::autocorrelation] > kThresholds[test::autocorrelation])
            status = Status::poor_fit;
        // The test is for a search, which may end on a wrong maximum, and not for a given channel.
        if (status == Status::ok && searched_) {
            statistics[test::reliability] = reliability(block, outcome);
            if (statistics[test::reliability] > kThresholds[test::reliability])
                status = Status::low_snr;
        }
        if (out_.statistics) std::copy(statistics.begin(), statistics.end(), out_.statistics);
        return status;
    }

    bool symbols_pass(const Projection& block, Outcome& outcome, Detector& detector) const {
        constexpr double kSure = 0.01;  // an error rate below which decisions serve as a draw
        const Fit& fit = outcome.fit;
        std::vector<std::uint8_t> drawn;
        if (fit.moments.errors.maxCoeff() > kSure && model_.bits() > 1) {
            drawn.resize(std::size_t(model_.transmitters) * block.count());
            detector.draw(fit.channel, fit.noise_var, drawn.data());
        }
        return test_symbols(block.samples, model_, fit.channel, fit.noise_var,
                            drawn.empty() ? out_.indices : drawn.data(), outcome.statistics);
    }

    void describe(const Projection& block, const Fit& fit) const {
        fit.channel.model().describe(fit.channel.matrix, block, out_);
        const double unbias = samples_.count / double(samples_.count - model_.transmitters);
        *out_.noise_var = residual_power(block, fit) * unbias;
        if (out_.is_coloured) *out_.is_coloured = fit.channel.coloured();
        if (!out_.combiner) return;
        const double least = kNoiseFloor * block.scale * block.scale;
        Eigen::Map<BigMat> combiner(out_.combiner, block.rows(), samples_.rows);
        if (fit.channel.coloured()) {
            combiner = fit.channel.whitener.lazyProduct(block.axes) /
                       (block.scale * std::sqrt(fit.noise_var * unbias));
        } else {
            combiner = block.axes / std::sqrt(std::max(*out_.noise_var, least));
        }
    }

    const Block& samples_;
    const Model& model_;
    const DecodeOptions& options_;
    const Budget budget_;
    const Decoded& out_;
    const Projection block_;
    std::optional<Projection> wide_;
    bool searched_ = false, rests_on_hint_ = false;
};

}  // namespace

Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const Prediction& hint, const Decoded& out) {
    const bool may_track = hint.exists() && hint.is_sure && !hint.is_coloured && !options.drift &&
                           options.effort != Effort::best && options.method == Method::search;
    if (may_track && options.noise_var < 0 && track(block, model, hint, out)) return Status::ok;
    BlockDecoder decoder(block, model, options, out);
    const Status status = decoder.decode(hint);
    return decoder.was_misled(hint, status) ? decode(block, model, options, {}, out) : status;
}

Status refit(const Block& block, const Model& model, const DecodeOptions& options,
             const double* channel, const float* priors, const Decoded& out) {
    return BlockDecoder(block, model, options, out).refit(channel, priors);
}

Status validate(const Block& block, const Model& model, const DecodeOptions& options,
                const double* channel, const std::uint8_t* indices, const Decoded& out) {
    return BlockDecoder(block, model, options, out).validate(channel, indices);
}

}  // namespace blindmimo
