#include "blindmimo/decode.h"

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "ambiguity.h"
#include "labelling.h"
#include "search.h"
#include "simd/nearest.h"
#include "simd/row_ops.h"
#include "subspace.h"
#include "triangle.h"

namespace blindmimo {
namespace {

Scene make_scene(const Block& block, const Model& model, const Subspace& subspace,
                 const DecodeOptions& options) {
    Scene scene{model, project<float>(subspace.axes / subspace.scale, block), subspace.power,
                options.checkpoint};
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

// A long block is searched on a selection of its samples, and only refined on all of them.
Outcome search_long(const Block& block, const Scene& scene, const Subspace& subspace,
                    const DecodeOptions& options, const double* hint) {
    const Budget budget = budget_for(options.effort);
    const int n = scene.model.sources;
    const std::vector<double> chosen = select_samples(block, budget.samples);
    std::vector<std::uint8_t> levels(n * budget.samples);
    BigMat channel(block.rows, n);
    double noise_var;
    const Status status = decode({chosen.data(), block.rows, budget.samples}, scene.model, options,
                                 hint, {levels.data(), channel.data(), &noise_var});
    if (std::isnan(noise_var)) return {{}, {status}};
    Refiner refiner(scene, status == Status::no_signal ? 4 * n : budget.node_limit * n);
    const auto refined = [&](const Mat& start, Noise noise, double start_var) -> Outcome {
        const double few_passes = 40.0 * n * block.count;
        const Fit fit = refiner.refine(start, noise, start_var, -INFINITY, few_passes);
        return {fit, judge(scene, fit)};
    };
    const Mat start = subspace.axes * channel / subspace.scale;
    const double start_var = noise_var / subspace.scale / subspace.scale;
    const Outcome white = refined(start, Noise::white, std::clamp(start_var, kNoiseFloor, 1.0));
    if (!white.verdict.uneven_noise) return white;
    const Outcome coloured = refined(start, Noise::coloured, 0);
    return coloured.verdict.status == Status::ok ? coloured : white;
}

void decide(const Scene& scene, const Fit& fit, int node_limit, std::uint8_t* levels) {
    const auto triangle =
        triangulate(fit.coloured() ? Mat(fit.whitener * fit.channel) : fit.channel);
    Samples targets(scene.model.sources, scene.count());
    transform(fit.coloured() ? Mat(triangle.basis * fit.whitener) : triangle.basis, scene.samples,
              targets);
    nearest_points(targets, triangle.lower, triangle.order.data(), scene.model, node_limit, levels);
}

}  // namespace

Status decode(const Block& block, const Model& model, const DecodeOptions& options,
              const double* hint, const Decoded& out) {
    const int n = model.sources;
    Eigen::Map<BigMat> channel(out.channel, block.rows, n);
    channel.setZero();
    std::fill_n(out.levels, std::size_t(n) * block.count, 0);
    *out.noise_var = NAN;

    const Subspace subspace = find_subspace(block, model);
    if (subspace.status != Status::ok) return subspace.status;
    const Scene scene = make_scene(block, model, subspace, options);
    const Budget budget = budget_for(options.effort);
    Mat start;
    if (hint)
        start = subspace.axes * Eigen::Map<const BigMat>(hint, block.rows, n) / subspace.scale;
    Outcome outcome = block.count > budget.samples
                          ? search_long(block, scene, subspace, options, hint)
                          : search(scene, budget, options.seed, hint ? &start : nullptr);
    if (!outcome.fit.exists()) return outcome.verdict.status;

    Status& status = outcome.verdict.status;
    // Decisions on noise are worth little and would cost the most.
    const int node_limit = status == Status::no_signal ? 4 * n : 8 * budget.node_limit * n;
    const auto settle_on = [&](const Mat& found) {
        outcome.fit.channel = in_standard_order(found, model);
        decide(scene, outcome.fit, node_limit, out.levels);
    };
    settle_on(outcome.fit.channel);
    if (status == Status::ok && skips_a_level(out.levels, block.count, model))
        status = Status::poor_fit;
    if (status == Status::ok || status == Status::ambiguous) {
        if (const auto rows = other_valid_rows(out.levels, block.count, model); !rows.empty()) {
            status = Status::ambiguous;
            settle_on(likeliest_channel(outcome.fit.channel, rows, model));
        }
    }
    channel = subspace.axes.transpose() * outcome.fit.channel * subspace.scale;
    const double residual = (outcome.fit.moments.ee.trace() + subspace.spare_power) / block.rows;
    const double unbias = block.count / double(block.count - n / model.width());
    *out.noise_var = residual * unbias * subspace.scale * subspace.scale;
    return status;
}

}  // namespace blindmimo
