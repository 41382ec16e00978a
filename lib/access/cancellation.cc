#include "access/cancellation.h"

#include "access/following.h"

namespace blindmimo::random_access {
namespace {

constexpr double kRidge = 1e-4;            // delayed copies of a narrow signal are nearly dependent
constexpr int kEarliest = 2, kLatest = 4;  // symbols that the channel reaches around its main path
constexpr int kTail = kTaps / 2;           // symbols that a pulse reaches
constexpr double kChance = 0.7;  // of the Marchenko-Pastur edge; a lost echo costs more than noise
constexpr double kQuietest = 1e-3;  // of the mean disturbance, so that no cell has all the say
constexpr int kCell = 24;  // symbols in which the disturbance is measured, to 20% on one antenna
constexpr int kRamp = 1;   // the row of the paths that changes with time
constexpr double kRounding = 1e-5;  // of the power; more than sums in single precision are off by

// The burst's waveform, its change with time, and its copies `step` samples apart.
struct Paths {
    // `whole` reaches `before` samples before the first of `count`, and some after the last.
    Paths(ArrayXcf whole, int before, int count, int step)
        : wave(std::move(whole)), ramp(count), rows{&wave[before], ramp.data()} {
        const float slope = 2.f / float(count);
        for (int t = 0; t < count; ++t) ramp[t] = wave[before + t] * (slope * float(t) - 1);
        for (int at = 0; at + count <= wave.size(); at += step)
            if (at != before) rows.push_back(&wave[at]);
    }

    ArrayXcf wave, ramp;
    RowList rows;  // which point into those
};

// That of the rows of `paths`, whose step is 1. From one pair of copies to the next later pair,
// the sum changes only where the weights do, so few sums need be made in full.
Matrix gram_of_paths(const Paths& paths, const ArrayXf& weights) {
    const int count = int(weights.size()), size = int(paths.rows.size());
    const Matrix full =
        products({paths.ramp.data(), paths.wave.data()}, paths.rows, count, weights.data());
    std::vector<int> row_of(size - 1);  // for each place in the wave at which a copy begins
    for (int i = 0; i < size; ++i)
        if (i != kRamp) row_of[paths.rows[i] - paths.wave.data()] = i;
    std::vector<std::pair<int, double>> drops;  // of the weights, and where they are
    for (int t = 0; t <= count; ++t) {
        const double drop = double(t ? weights[t - 1] : 0) - (t < count ? weights[t] : 0);
        if (drop != 0) drops.emplace_back(t, drop);
    }
    Matrix gram(size, size);
    for (int i = 0; i < size; ++i) gram(i, kRamp) = conj(gram(kRamp, i) = full(0, i));
    for (int lag = 0; lag < size - 1; ++lag) {
        Complex sum = conj(full(1, row_of[lag]));
        for (int a = lag, b = 0;; ++a, ++b) {
            gram(row_of[b], row_of[a]) = conj(gram(row_of[a], row_of[b]) = sum);
            if (a == size - 2) break;
            for (const auto& [t, drop] : drops)
                sum += drop * Complex(paths.wave[t + a] * conj(paths.wave[t + b]));
        }
    }
    return gram;
}

// For each sample, at most 1: the less, the more there is in its cell beside the `main` path.
ArrayXf quietness(Signals samples, const Sample* main, int cell) {
    const int count = int(samples.cols());
    const Matrix gains = products(rows_from(samples), {main}, count) / gram_of({main}, count)(0);
    for (int i = 0; i < samples.rows(); ++i) {
        const Sample gain(-gains(i));
        add_mixture(&gain, {main}, count, &samples(i, 0));
    }
    ArrayXf rest = ArrayXf::Zero(count);
    add_powers(rows_from(samples), count, rest.data());
    const double floor = kQuietest * rest.cast<double>().mean() + 1e-100;
    for (int cells = std::max(count / cell, 1), i = 0; i < cells; ++i) {
        const int first = i * cell, size = i + 1 < cells ? cell : count - first;
        auto some = rest.segment(first, size);
        some = float(floor / (some.cast<double>().mean() + floor));
    }
    return rest;
}

// Shrinks the singular values of `taps`, whose errors have the covariance `disturbance`.
Matrix shrunk(const Matrix& taps, const Matrix& disturbance) {
    const Matrix whiten = whitener(disturbance), white = product(whiten, taps);
    const auto [values, vectors] = eigenpairs(product_adjoint(white, white));
    const double chance = kChance * std::pow(std::sqrt(taps.rows()) + std::sqrt(taps.cols()), 2);
    const Eigen::VectorXd kept = 1 - chance / values.array().max(chance);
    const Matrix filter = product_adjoint(vectors * kept.asDiagonal(), vectors);
    return product(product_adjoint(disturbance, whiten), product(filter, white));
}

struct Fit {
    Matrix gains;      // of each path at each antenna
    Vector signature;  // the gains of the main path, were it alone
    double power;
};

// The gains for which samples = gains paths + the rest. The first path is the main one.
// The rest disturbs the fit. So it leans on the quiet cells, and takes of the other paths only
// what stands out from that disturbance.
Fit fit_paths(const Signals& samples, const Paths& paths, int cell, int symbols) {
    const int count = int(samples.cols()), others = int(paths.rows.size()) - 1;
    const RowList rows = rows_from(samples);
    const ArrayXf weights = quietness(samples, paths.rows[0], cell);
    Matrix gram = gram_of_paths(paths, weights);
    gram.diagonal().tail(others).array() += kRidge * gram(0, 0);
    const Matrix orthonormal = whitener(gram);
    Matrix taps = product_adjoint(products(rows, paths.rows, count, weights.data()), orthonormal);

    const Matrix total = gram_of(rows, count, weights.data());
    Matrix rest = total - product_adjoint(taps, taps);
    rest.diagonal().array() += kRounding * total.trace() + 1e-100;
    taps.rightCols(others) = shrunk(taps.rightCols(others), rest / symbols);
    return {product(taps, orthonormal), taps.col(0) * orthonormal(0, 0),
            taps.squaredNorm() / weights.sum() / double(rows.size())};
}

// `count` samples of the burst as it arrived, from the symbol `first` of the window.
ArrayXcf waveform(const Stream& block, const ArrayXcf& symbols, const FilterBank& pulse, int first,
                  int count) {
    const int last = block.size() - 1;
    const double rate = last / (block.times[last] - block.times[0]), cfo = block.cfo();
    const ArrayXd places =
        (first - block.times[0]) * rate + counting(0, count) * (rate / block.window->phases);
    const ArrayXd cycles = places.unaryExpr([&](double place) {
        const int nearest = place > 0 ? int(std::min(place + 0.5, double(last))) : 0;
        return block.cycles[nearest] + cfo * (place - nearest);
    });
    const Window sent{View(symbols.data(), 1, symbols.size(), {symbols.size()}), 1};
    ArrayXcf wave = ArrayXcf::Map(sent.read(places, pulse).data(), count);
    rotate_by_cycles(wave.data(), cycles.data(), 1, count);
    return wave;
}

}  // namespace

Cancelled cancel(Stream block, const ArrayXcf& symbols, const FilterBank& pulse,
                 Eigen::Map<Signals, 0, Eigen::OuterStride<>> samples) {
    block.synchronise(symbols);
    const Window& window = *block.window;
    const double length = window.length();
    const int first = int(std::fmin(std::fmax(block.times[0] - kTail, 0), length - 1));
    const int end =
        int(std::fmin(std::fmax(block.times.maxCoeff() + kTail + 1, first + 1), length));
    const int phases = window.phases, count = (end - first) * phases;
    const ArrayXcf wave =
        waveform(block, symbols, pulse, first - kLatest, count + (kLatest + kEarliest) * phases);

    // Two samples a symbol hold all of the signal, so the fit takes no more.
    const int step = std::max(phases / 2, 1), looks = phases / step;
    const Paths some(wave(Eigen::seqN(0, wave.size() / step, step)), kLatest * looks, count / step,
                     1);
    const Fit fit =
        fit_paths(window.thinned(first, end - first, step), some, kCell * looks, block.size());
    const Paths all(wave, kLatest * phases, count, step);
    const Signals gains = -fit.gains.cast<Sample>();
    for (int i = 0; i < samples.rows(); ++i)
        add_mixture(&gains(i, 0), all.rows, count, &samples(i, first * phases));
    return {first, end, fit.power, fit.signature, block.cfo()};
}

}  // namespace blindmimo::random_access
