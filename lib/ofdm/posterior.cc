#include "ofdm/posterior.h"

#include "blindmimo/checkpoint.h"
#include "detect/sphere_decoder.h"

namespace blindmimo::ofdm {
namespace {

constexpr float kNatsKept = 7;  // a path that is farther weighs under a thousandth of the nearest

// The mean and covariance of the paths that a search meets, updated with each (Welford).
struct Paths {
    Paths(int streams, int path_size) : streams(streams), nearest(path_size) {
        for (int i = 0; i < streams; ++i) {
            mean[i] = Complexes{}, in_phase[i] = Floats{};
            for (int j = 0; j <= i; ++j) covariance[i][j] = Complexes{};
        }
    }

    Floats operator()(const Floats* path, Floats distance) {
        const auto is_nearer = distance < nearest.distance;
        const Floats lesser = exp_minus(magnitude(distance - nearest.distance), 1, 30);
        const Floats weight = is_nearer ? splat(1.f) : lesser;
        mass = (is_nearer ? mass * lesser : mass) + weight;
        const Floats share = weight / mass, kept = 1.f - share;
        Complexes away[kMostStreams];
        for (int i = 0; i < streams; ++i) {
            away[i] = Complexes{path[2 * i], path[2 * i + 1]} - mean[i];
            const Complexes step = away[i] * share;
            mean[i] = mean[i] + step;
            in_phase[i] = (in_phase[i] + step.re * away[i].re) * kept;
            for (int j = 0; j <= i; ++j)
                covariance[i][j] = (covariance[i][j] + step * conj(away[j])) * kept;
        }
        return nearest(path, distance) + kNatsKept;
    }

    int streams;
    Nearest<float> nearest;
    Floats mass{};  // over the nearest path's
    Complexes mean[kMostStreams], covariance[kMostStreams][kMostStreams];
    Floats in_phase[kMostStreams];  // the part of each variance that lies in I
};

// Between two levels that are 2 apart, an error rate p leaves the variance 4 p (1 - p).
Floats error_rate(Floats variance) {
    return 0.5f - 0.5f * square_root(max(1.f - variance, Floats{}));
}

// The streams in their own order, as no one order suits all lanes.
Tree plain_tree(const Model& model) {
    Tree tree{
        model.sources(), {}, Mat::Identity(model.sources(), model.sources()), !model.all_grids()};
    for (int i = 0; i < tree.depth; ++i) tree.source[i] = i;
    return tree;
}

// Minus the log-likelihood of a vector, if the symbols were Gaussian; less n_tx log pi.
Floats gaussian_cost(const ToneMatrix& samples, const ToneMatrix& channel) {
    const ToneMatrix white = whitener(outer(channel, channel).add_to_diagonal(splat(1.f)));
    const ToneMatrix whitened = white * samples;
    Floats cost{};
    for (int t = 0; t < samples.columns(); ++t) cost += whitened.energy(t);
    cost /= float(samples.columns());
    for (int i = 0; i < white.rows(); ++i) cost -= 2.f * logarithm(white(i, i).re);
    return cost;
}

}  // namespace

ToneMatrix Posterior::residual() const {
    ToneMatrix rest = samples;
    rest -= channel * means;
    return rest;
}

ToneMatrix Posterior::equalizer() const {
    const ToneMatrix matched = adjoint(channel);
    return inverse(outer(matched, matched), splat(1.f)) * matched;
}

ToneMatrix heard(const Frame& frame, const Group& group, const Indices& symbols) {
    const int first = group.tones[0], last = group.tones[group.count - 1];
    const bool has_gap = last - first >= group.count;
    const Ints is_live = group.live > 0;
    const auto gather = [&](const float* row) {
        if (has_gap) return look_up(row, group.tones, 1);
        return is_live ? load(row + first) : splat(row[last]);
    };
    ToneMatrix samples = ToneMatrix::blank(frame.n_rx(), int(symbols.size()));
    for (int r = 0; r < samples.rows(); ++r) {
        for (int t = 0; t < samples.columns(); ++t) {
            samples(r, t) = {gather(&frame.planes(2 * r, symbols[t])),
                             gather(&frame.planes(2 * r + 1, symbols[t]))};
        }
    }
    return samples;
}

ToneMatrix usual_covariance(const Fit& fit, const ToneMatrix& channel) {
    ToneMatrix paths = channel;
    for (int r = 0; r < paths.rows(); ++r) {
        for (int i = 0; i < paths.columns(); ++i)
            paths(r, i) = paths(r, i) * splat(std::sqrt(fit.distortion[i]));
    }
    ToneMatrix total(fit.noise, Group{});
    total += outer(paths, paths);
    return total;
}

ToneMatrix covariance(const Fit& fit, const Group& group, const ToneMatrix& channel) {
    ToneMatrix total = usual_covariance(fit, channel);
    total *= group.gather(fit.level);
    total.add_to_diagonal(group.gather(fit.uncertainty) + kNoiseFloor);
    return total;
}

// Gram-Schmidt from the last column, so that the stream with no row of its own is decided first.
Combined combine(const ToneMatrix& channel, const ToneMatrix& covariance) {
    constexpr float kLeastLeft = 1e-8f;  // of a column's power; less is the rounding's
    const int n_rx = channel.rows(), n_tx = channel.columns();
    const ToneMatrix white = whitener(covariance), columns = white * channel;
    ToneMatrix basis = columns, lower(n_tx, n_tx);
    for (int d = n_tx - 1; d >= 0; --d) {
        const Floats left = basis.energy(d), length = square_root(left + 1e-12f);
        const Floats gain = left > kLeastLeft * columns.energy(d) ? 1.f / length : Floats{};
        lower(d, d).re = length;
        for (int r = 0; r < n_rx; ++r) basis(r, d) = basis(r, d) * gain;
        for (int j = 0; j < d; ++j) {
            for (int r = 0; r < n_rx; ++r)
                lower(d, j) = lower(d, j) + conj(basis(r, d)) * basis(r, j);
            for (int r = 0; r < n_rx; ++r) basis(r, j) = basis(r, j) - basis(r, d) * lower(d, j);
        }
    }
    return {adjoint(basis) * white, std::move(lower)};
}

ToneMatrix phasors(const Fit& fit, const Group& group, const Indices& symbols) {
    const Frame& frame = *fit.frame;
    const Floats frequency = group.gather(frame.frequency);
    ToneMatrix result = ToneMatrix::blank(frame.n_tx(), int(symbols.size()));
    for (int i = 0; i < result.rows(); ++i) {
        const double tilt = std::arg(frame.units[i]);
        for (int t = 0; t < result.columns(); ++t) {
            const double common = (fit.phase(i, symbols[t]) + tilt) * (0.5 / M_PI);
            const double slope = fit.clock[i] * frame.time(symbols[t]) * (0.5 / M_PI);
            result(i, t) =
                phasor_of_cycles(float(common - std::floor(common)) + frequency * float(slope));
        }
    }
    return result;
}

Posterior posterior(const Frame& frame, ToneMatrix samples, ToneMatrix channel,
                    const ToneMatrix& phasors, int nodes) {
    const int n = frame.n_tx(), length = samples.columns();
    Posterior found{std::move(samples), std::move(channel), ToneMatrix::blank(n, length),
                    ToneMatrix(n, n), Table<std::uint8_t>(length, n, kLanes<float>)};
    const Tree tree = plain_tree(frame.model);
    SphereDecoder<float> search(tree, frame.model);
    Floats half_step[kMostStreams], errors[kMaxSources]{}, likelihood{};
    for (int i = 0; i < n; ++i) {
        half_step[i] = splat(std::abs(frame.units[i]));
        for (int d : {2 * i, 2 * i + 1})
            search.set_lower(d, d, found.channel(i, i).re * half_step[i]);
    }
    Pacer pacer;
    for (int t = 0; t < length; ++t) {
        // Each row loses its own stream's phase, which leaves only differences in the triangle.
        Complexes sent[kMostStreams];
        Floats target[kMaxSources], path[kMaxSources], distance;
        for (int i = 0; i < n; ++i) {
            const Complexes back = conj(phasors(i, t)), row = found.samples(i, t) * back;
            sent[i] = phasors(i, t) * half_step[i];
            target[2 * i] = row.re, target[2 * i + 1] = row.im;
            for (int j = 0; j < i; ++j) {
                const Complexes entry = found.channel(i, j) * back * sent[j];
                search.set_lower(2 * i, 2 * j, entry.re);
                search.set_lower(2 * i, 2 * j + 1, -entry.im);
                search.set_lower(2 * i + 1, 2 * j, entry.im);
                search.set_lower(2 * i + 1, 2 * j + 1, entry.re);
            }
        }
        if (with_constant(2 * n, [&](auto depth) {
                return search.finds_clear_path(target, depth, kNatsKept, path, distance);
            })) {
            search.write_indices(path, 0, kLanes<float>, &found.indices(t));
            for (int i = 0; i < n; ++i)
                found.means(i, t) = Complexes{path[2 * i], path[2 * i + 1]} * sent[i];
            likelihood -= distance;
            continue;
        }
        Paths paths(n, search.path_size());
        pacer.count(search.run(target, nodes * n, paths));
        search.write_indices(paths.nearest.path, 0, kLanes<float>, &found.indices(t));
        likelihood += logarithm(paths.mass) - paths.nearest.distance;
        for (int i = 0; i < n; ++i) {
            found.means(i, t) = paths.mean[i] * sent[i];
            errors[2 * i] += error_rate(paths.in_phase[i]);
            errors[2 * i + 1] += error_rate(paths.covariance[i][i].re - paths.in_phase[i]);
            for (int j = 0; j <= i; ++j) {
                found.covariance(i, j) =
                    found.covariance(i, j) + paths.covariance[i][j] * sent[i] * conj(sent[j]);
            }
        }
    }
    found.covariance *= splat(1.f / length);
    found.evidence = likelihood / float(length) + gaussian_cost(found.samples, found.channel);
    for (int i = 0; i < n; ++i) {
        found.errors[i] = max(errors[2 * i], errors[2 * i + 1]) / float(length);
        found.evidence -= std::log(float(frame.model[i].size()));
        for (int j = 0; j < i; ++j) found.covariance(j, i) = conj(found.covariance(i, j));
    }
    return found;
}

Posterior expect(const Fit& fit, const Group& group, const Indices& symbols, int nodes) {
    const ToneMatrix channel(fit.channel, group);
    Combined combined = combine(channel, covariance(fit, group, channel));
    return posterior(*fit.frame, combined.combiner * heard(*fit.frame, group, symbols),
                     std::move(combined.channel), phasors(fit, group, symbols), nodes);
}

}  // namespace blindmimo::ofdm
