#include "access/cancellation.h"

#include "sync/mth_power.h"

namespace blindmimo::random_access {
namespace {

constexpr double kRidge = 1e-4;            // delayed copies of a narrow signal are nearly dependent
constexpr int kEarliest = 2, kLatest = 4;  // symbols that the channel reaches around its main path
constexpr int kTail = kTaps / 2;           // symbols that a pulse reaches
constexpr double kChance = 0.7;  // of the Marchenko-Pastur edge; a lost echo costs more than noise
constexpr double kQuietest = 1e-3;  // of the mean disturbance, so that no segment has all the say

void weigh_segments(Matrix& samples, Matrix& paths, const std::vector<int>& edges) {
    const Matrix main = paths.topRows(1);
    const Matrix gains = product_adjoint(samples, main) / main.squaredNorm();
    const Eigen::RowVectorXd rest = (samples - product(gains, main)).cwiseAbs2().colwise().sum();
    for (std::size_t i = 0; i + 1 < edges.size(); ++i) {
        const int first = edges[i], count = edges[i + 1] - first;
        const double level = rest.segment(first, count).mean() / (rest.mean() + 1e-100);
        samples.middleCols(first, count) /= std::sqrt(level + kQuietest);
        paths.middleCols(first, count) /= std::sqrt(level + kQuietest);
    }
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

// The gains for which samples = gains paths + the rest; the first of `paths` is the main one.
// The rest disturbs the fit. So it leans on the quiet ones of the segments between `edges`, and
// takes of the other paths only what stands out from that disturbance.
Matrix fit_paths(Matrix samples, Matrix paths, const std::vector<int>& edges, int symbols) {
    weigh_segments(samples, paths, edges);
    const Eigen::Index others = paths.rows() - 1;
    Matrix gram = product_adjoint(paths, paths);
    gram.diagonal().tail(others).array() += kRidge * gram(0, 0);
    const Matrix orthonormal = whitener(gram);
    Matrix taps = product_adjoint(product_adjoint(samples, paths), orthonormal);

    const Matrix total = product_adjoint(samples, samples);
    Matrix rest = total - product_adjoint(taps, taps);
    rest.diagonal().array() += 1e-7 * total.trace() + 1e-100;
    taps.rightCols(others) = shrunk(taps.rightCols(others), rest / symbols);
    return product(taps, orthonormal);
}

// A row each for the burst's waveform, its change with time, and its copies `step` samples apart.
Signals paths_of(const Stream& block, const ArrayXcf& symbols, const FilterBank& pulse, int first,
                 int count, int step) {
    const int phases = block.window->phases, last = block.size() - 1;
    const int before = kLatest * phases, shifts = before + kEarliest * phases;
    const ArrayXd samples = ArrayXd::LinSpaced(count + shifts, 0, count + shifts - 1) - before;
    const ArrayXd places =
        (first + samples / phases - block.times[0]) * last / (block.times[last] - block.times[0]);
    const double cfo = (block.cycles[last] - block.cycles[0]) / last;
    const ArrayXd cycles = places.unaryExpr([&](double place) {
        const int nearest = place > 0 ? int(std::min(place + 0.5, double(last))) : 0;
        return block.cycles[nearest] + cfo * (place - nearest);
    });
    const Signals shaped = Window({symbols.data(), 1, symbols.size()}, 1).read(places, pulse);
    const ArrayXcf wave = shaped.row(0).transpose().array() * phasors_of_cycles(cycles);
    Signals paths(shifts / step + 2, count);
    paths.row(0) = wave.segment(before, count);
    paths.row(1) = wave.segment(before, count) * ArrayXf::LinSpaced(count, -1, 1);
    for (int at = 0, row = 2; at <= shifts; at += step)
        if (at != before) paths.row(row++) = wave.segment(at, count);
    return paths;
}

}  // namespace

Cancelled cancel(Stream block, const ArrayXcf& symbols, const FilterBank& pulse,
                 Eigen::Map<Signals> samples) {
    block.synchronise(symbols);
    const int phases = block.window->phases, step = std::max(phases / 2, 1);
    const double length = block.window->length;
    const int first = int(std::fmin(std::fmax(block.times[0] - kTail, 0), length - 1));
    const int end =
        int(std::fmin(std::fmax(block.times.maxCoeff() + kTail + 1, first + 1), length));
    const int count = (end - first) * phases;
    const Signals paths = paths_of(block, symbols, pulse, first, count, step);

    auto span = samples.middleCols(first * phases, count);
    const auto some = Eigen::seqN(0, count / step, step);
    std::vector<int> edges{0};
    for (const int edge : block.edges)
        if (edge > first && edge < end - kTail) edges.push_back((edge - first) * phases / step);
    edges.push_back(count / step);
    const Matrix gains =
        fit_paths(span(Eigen::seqN(0, span.rows()), some).cast<Complex>(),
                  paths(Eigen::seqN(0, paths.rows()), some).cast<Complex>(), edges, block.size());
    const Matrix burst = product(gains, paths.cast<Complex>());
    span -= burst.cast<Sample>();
    return {first, end, burst.cwiseAbs2().mean()};
}

}  // namespace blindmimo::random_access
