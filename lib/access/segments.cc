#include "access/segments.h"

#include <Eigen/Cholesky>
#include <algorithm>

#include "separate/partition.h"

namespace blindmimo::random_access {
namespace {

// Cells. A shorter segment is mostly an edge within a cell, and has too few symbols for ICA or a
// combiner of its own. It joins the next.
constexpr int kShortest = 3;
constexpr int kRun = 64;         // symbols whose power is known to 12%
constexpr double kFloor = 1e-5;  // of the mean power; it keeps clean signals' covariances regular

// At each sample, the mean over the antennas.
ArrayXd powers_of(const Signals& samples) {
    ArrayXf sums = ArrayXf::Zero(samples.cols());
    add_powers(rows_from(samples), int(samples.cols()), sums.data());
    return sums.cast<double>() * (1 / double(samples.rows()));
}

// One sample a symbol, as the partition counts each as independent, and with noise of unit power
// at most. The noise is no stronger than the weakest direction, nor than the quietest cell.
std::vector<separation::Span> partition(const Window& window, int count, int cell, double floor) {
    const int antennas = std::min(int(window.samples.rows()), separation::kMaxAntennas);
    Signals some = window.thinned(0, count, window.phases);
    some.conservativeResize(antennas, count);
    double noise = eigenvalues(gram_of(rows_from(some), count))(0) / count;
    const ArrayXd powers = powers_of(some);
    for (int at = 0; at < count; at += cell) {
        const double level = powers.segment(at, cell).mean();
        if (level > floor) noise = std::min(noise, level);
    }
    some *= float(1 / std::sqrt(std::max(noise, floor)));
    return separation::partition({some.data(), antennas, count}, cell);
}

// Whether `count` samples, of so many `symbols`, have less kurtosis than noise. That is the mean
// over the antennas, whose `powers` are given, and the limit is about three of its deviations.
bool is_modulated(const RowList& rows, int count, const ArrayXd& powers, double symbols) {
    double total = 0;
    for (std::size_t i = 0; i < rows.size(); ++i)
        if (powers[i] > 0)
            total += sum_of_fourth_powers(rows[i], float(1 / powers[i]), count) / count - 2;
    return total / double(rows.size()) < -4 / sqrt(symbols * double(rows.size()));
}

}  // namespace

std::vector<Segment> find_segments(const Window& window, int cell) {
    const int step = std::max(window.phases / 2, 1), looks = window.phases / step;
    const int antennas = int(window.samples.rows()), count = window.length() / cell * cell;
    const Signals samples = window.thinned(0, count, step);
    const double floor = kFloor * powers_of(samples).mean() + 1e-70;
    std::vector<Segment> segments;
    const int shortest = kShortest * cell;
    for (separation::Span span : partition(window, count, cell, floor)) {
        span.start = segments.empty() ? 0 : segments.back().end * cell;
        if (span.end < count && (span.length() < shortest || span.end > count - shortest)) continue;
        const RowList rows = rows_from(samples, span.start * looks);
        const int size = span.length() * looks;
        Matrix covariance = gram_of(rows, size) / size;
        const ArrayXd powers = covariance.diagonal().real();
        covariance.diagonal().array() += floor;
        // Senders correlate the antennas, or else have less kurtosis than noise. The limit is
        // what noise gives on average, and about three of its deviations.
        const double symbols = span.length();
        const double correlation =
            ((powers + floor) * whitener(covariance).diagonal().array().abs2()).log().sum();
        const bool occupied = symbols * correlation > antennas * (antennas / 2.0 + 2) + 2 ||
                              is_modulated(rows, size, powers, symbols);
        segments.push_back({span.end / cell, occupied, powers.mean()});
    }
    return segments;
}

bool is_quiet(const Window& window, int first, int end, double least_snr) {
    const RowList rows = rows_from(window.samples, first * window.phases);
    const int antennas = int(rows.size()), count = (end - first) * window.phases;
    const Matrix covariance = gram_of(rows, count) / count;
    const ArrayXd powers = covariance.diagonal().real();
    // No direction may stand out from the mean of the others, which bounds each eigenvalue.
    const double strongest = (1 + least_snr) / (antennas + least_snr) * powers.sum();
    const Matrix room = strongest * Matrix::Identity(antennas, antennas) - covariance;
    if (antennas > 1 && room.llt().info() != Eigen::Success) return false;
    // Senders may fill every direction. Then they stand out from the window's quietest run.
    Eigen::Index loudest = 0;
    const double least_noise = powers.maxCoeff(&loudest) / (1 + least_snr);
    for (int at = 0; at + kRun <= window.length(); at += kRun) {
        float energy = 0;
        for (int t = at; t < at + kRun; ++t)
            energy += norm(window.samples(loudest, t * window.phases));
        if (!(energy > kRun * least_noise)) return false;
    }
    return !is_modulated(rows, count, powers, end - first);
}

}  // namespace blindmimo::random_access
