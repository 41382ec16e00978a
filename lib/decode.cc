#include "blindmimo/decode.h"

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "ambiguity.h"
#include "drift/drift_search.h"
#include "labelling.h"
#include "search.h"
#include "simd/nearest.h"
#include "simd/row_ops.h"
#include "subspace.h"
#include "track.h"
#include "triangle.h"

namespace blindmimo {
namespace {

Scene make_scene(const Block& block, const Model& model, const Subspace& subspace,
                 const DecodeOptions& options) {
    Scene scene{model, project<float>(subspace.axes / subspace.scale, block), subspace.power};
    scene.white =
        with_quarter_turns(scene.samples, scene.power.cwiseSqrt().cwiseInverse(), model.paired);
    if (options.noise_var >= 0) {
        scene.noise_var = options.noise_var / subspace.scale / subspace.scale;
        scene.noise_var_error = 0.1;
    } else if (block.rows > model.sources) {
        const double degrees =
            double(block.rows - model.sources) * (block.count - model.sources / model.width());
        scene.noise_var = subspace.spare_power * block.count / degrees;
        // Real antennas differ in noise, and the strongest directions are not the spare ones.
        scene.noise_var_error = std::sqrt(2 / degrees + 0.04);
    }
    return scene;
}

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

// One block, from its samples to its answer.
class Job {
public:
    Job(const Block& block, const Model& model, const DecodeOptions& options, const Decoded& out)
        : block_(block),
          given_(model),
          model_(options.drift ? model.drifting() : model),
          options_(options),
          budget_(budget_for(options.effort)),
          out_(out),
          subspace_(find_subspace(block, model_)) {
        std::fill_n(out.channel, block.rows * model.sources, 0);
        std::fill_n(out.levels, std::size_t(model.sources) * block.count, 0);
        *out.noise_var = NAN;
        if (out.combiner) std::fill_n(out.combiner, model_.sources * block.rows, 0);
    }

    Status decode(const Forecast& hint) {
        if (options_.drift) {
            std::fill_n(out_.phase, std::size_t(model_.transmitters()) * block_.count, 0);
            std::fill_n(out_.rate, model_.transmitters(), 0);
        }
        if (subspace_.status != Status::ok) return subspace_.status;
        Scene scene = make_scene(block_, model_, subspace_, options_);
        const Mat start = hint.exists() ? in_scene(hint.channel.data()) : Mat();
        const Mat* const first = hint.exists() ? &start : nullptr;
        if (options_.drift) {
            return conclude(scene,
                            search_with_drift(scene, options_, first, hint.rate.data(), out_));
        }
        Outcome outcome = block_.count > budget_.samples
                              ? search_long(scene, hint)
                              : search(scene, budget_, options_.seed, first);
        if (outcome.fit.exists())
            outcome.fit.channel = in_standard_order(outcome.fit.channel, model_);
        return conclude(scene, outcome);
    }

    Status refit(const double* channel) {
        if (subspace_.status != Status::ok) return subspace_.status;
        Scene scene = make_scene(block_, model_, subspace_, options_);
        scene.turns = phasors({out_.phase, model_.transmitters(), block_.count});
        const double many_passes = 200.0 * model_.sources * (block_.count + 100);
        return conclude(scene, refine_and_judge(scene, in_scene(channel), 0, node_limit(Status::ok),
                                                many_passes));
    }

private:
    Mat in_scene(const double* channel) const {
        return subspace_.axes * paired_up(channel, block_.rows, model_) / subspace_.scale;
    }

    // Decisions on noise are worth little and would cost the most.
    int node_limit(Status status, int generosity = 1) const {
        return model_.sources * (status == Status::no_signal ? 4 : generosity * budget_.node_limit);
    }

    // A long block is searched on a selection of its samples, and only refined on all of them.
    Outcome search_long(const Scene& scene, const Forecast& hint) const {
        const int n = model_.sources;
        const std::vector<double> chosen = select_samples(block_, budget_.samples);
        std::vector<std::uint8_t> levels(n * budget_.samples);
        std::vector<double> channel(block_.rows * n);
        double noise_var;
        const Status status =
            blindmimo::decode({chosen.data(), block_.rows, budget_.samples}, model_, options_, hint,
                              {levels.data(), channel.data(), &noise_var});
        if (std::isnan(noise_var)) return {{}, {status}};
        const double start_var = noise_var / subspace_.scale / subspace_.scale;
        const double few_passes = 40.0 * n * block_.count;
        return refine_and_judge(scene, in_scene(channel.data()),
                                std::clamp(start_var, kNoiseFloor, 1.0), node_limit(status),
                                few_passes);
    }

    void decide(const Scene& scene, const Fit& fit, Status status) const {
        const auto triangle = triangulate(fit.white_channel());
        const Mat to_tree = fit.coloured() ? Mat(triangle.basis * fit.whitener) : triangle.basis;
        Samples targets(model_.sources, scene.count());
        transform(to_tree, scene.samples, targets);
        const int limit = node_limit(status, 8);
        if (options_.drift) {
            nearest_turned_points(targets, to_tree * fit.channel, scene.turns, model_, limit,
                                  out_.levels);
        } else {
            nearest_points(targets, triangle.lower, triangle.order.data(), model_, limit,
                           out_.levels);
        }
    }

    // Sums of streams can only pass for streams if they turn together.
    bool turn_together() const {
        if (!options_.drift) return true;
        const double* const last = out_.phase + block_.count - 1;
        for (std::ptrdiff_t i = 1; i < model_.transmitters(); ++i) {
            if (std::abs(last[i * block_.count] - last[0]) > 0.2) return false;
        }
        return true;
    }

    Status conclude(const Scene& scene, Outcome outcome) const {
        auto& [fit, verdict] = outcome;
        Status status = verdict.status;
        if (!fit.exists()) return status;
        decide(scene, fit, status);
        if (status == Status::ok && skips_a_level(out_.levels, block_.count, given_))
            status = Status::poor_fit;
        if ((status == Status::ok || status == Status::ambiguous) && turn_together()) {
            if (const auto rows = other_valid_rows(out_.levels, block_.count, given_);
                !rows.empty()) {
                status = Status::ambiguous;
                if (!options_.drift) {
                    fit.channel =
                        in_standard_order(likeliest_channel(fit.channel, rows, model_), model_);
                    decide(scene, fit, status);
                }
            }
        }
        if (status == Status::ok && is_smooth(out_.levels, block_.count, given_)) {
            status = Status::poor_fit;
        }
        describe(fit);
        return status;
    }

    void describe(const Fit& fit) const {
        const int rows = block_.rows;
        const double scale = subspace_.scale;
        const auto sent = Eigen::seqN(0, given_.sources, model_.sources / given_.sources);
        Eigen::Map<BigMat>(out_.channel, rows, given_.sources) =
            subspace_.axes.transpose().lazyProduct(Mat(fit.channel(Eigen::all, sent))) * scale;
        const double residual = (fit.moments.ee.trace() + subspace_.spare_power) / rows;
        const double unbias = block_.count / double(block_.count - model_.transmitters());
        *out_.noise_var = residual * unbias * scale * scale;
        if (!out_.combiner) return;
        Eigen::Map<BigMat> combiner(out_.combiner, model_.sources, rows);
        const double noise_var = std::max(fit.coloured() ? fit.noise_var : residual, kNoiseFloor);
        combiner = subspace_.axes / (scale * std::sqrt(noise_var * unbias));
        if (fit.coloured()) combiner = fit.whitener * combiner;
    }

    const Block& block_;
    Model given_, model_;
    const DecodeOptions& options_;
    Budget budget_;
    const Decoded& out_;
    Subspace subspace_;
};

}  // namespace

Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const Forecast& hint, const Decoded& out) {
    const bool may_track = hint.exists() && !options.drift && options.effort != Effort::best;
    if (may_track && options.noise_var < 0 && track(block, model, hint, out)) return Status::ok;
    return Job(block, model, options, out).decode(hint);
}

Status refit(const Block& block, const Model& model, const DecodeOptions& options,
             const double* channel, const Decoded& out) {
    return Job(block, model, options, out).refit(channel);
}

}  // namespace blindmimo
