#include "access/segments.h"

#include <algorithm>

#include "separate/partition.h"

namespace blindmimo::random_access {
namespace {

// Cells. A shorter segment is mostly an edge within a cell, and has too few symbols for ICA or a
// combiner of its own. It joins the next.
constexpr int kShortest = 3;
constexpr double kFloor = 1e-5;  // of the mean power; it keeps clean signals' covariances regular

// One sample a symbol, as the partition counts each as independent, and with noise of unit power
// at most. The noise is no stronger than the weakest direction, nor than the quietest cell.
std::vector<separation::Span> partition(const Rows& samples, int phases, int cell, double floor) {
    const int antennas = std::min(int(samples.rows()), separation::kMaxAntennas);
    const int count = int(samples.cols()) / phases / cell * cell;
    Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> some =
        samples(Eigen::seqN(0, antennas), Eigen::seqN(0, count, phases));
    double noise = eigenvalues(scatter({some.data(), antennas, count}, 0, count))(0) / count;
    for (int at = 0; at < count; at += cell) {
        const double level = some.middleCols(at, cell).cast<Complex>().cwiseAbs2().mean();
        if (level > floor) noise = std::min(noise, level);
    }
    some *= float(1 / std::sqrt(std::max(noise, floor)));
    return separation::partition({some.data(), antennas, count}, cell);
}

// The mean over the antennas, whose `powers` are given.
double kurtosis(const Rows& samples, int first, int end, int step, const Eigen::ArrayXd& powers) {
    double total = 0;
    for (int antenna = 0; antenna < samples.rows(); ++antenna) {
        double fourth = 0;
        for (int t = first; t < end; t += step) {
            const double energy = norm(std::complex<double>(samples(antenna, t)));
            fourth += energy * energy;
        }
        if (powers[antenna] > 0)
            total += fourth * step / (end - first) / powers[antenna] / powers[antenna] - 2;
    }
    return total / double(samples.rows());
}

}  // namespace

std::vector<Segment> find_segments(const Rows& samples, int phases, int cell) {
    const int antennas = int(samples.rows()), step = std::max(phases / 2, 1);
    const double floor = kFloor * samples.cast<Complex>().cwiseAbs2().mean() + 1e-70;
    std::vector<Segment> segments;
    const int count = int(samples.cols()) / phases / cell * cell, shortest = kShortest * cell;
    for (separation::Span span : partition(samples, phases, cell, floor)) {
        span.start = segments.empty() ? 0 : segments.back().end * cell;
        if (span.end < count && (span.length() < shortest || span.end > count - shortest)) continue;
        const int first = span.start * phases, end = span.end * phases;
        Matrix covariance = scatter(samples, first, end, step) * (double(step) / (end - first));
        const Eigen::ArrayXd powers = covariance.diagonal().real();
        covariance.diagonal().array() += floor;
        // Senders correlate the antennas, or else have less kurtosis than noise. Each limit is
        // what noise gives on average, and about three of its deviations.
        const double symbols = span.length();
        const double correlation =
            ((powers + floor) * whitener(covariance).diagonal().array().abs2()).log().sum();
        const bool occupied =
            symbols * correlation > antennas * (antennas / 2.0 + 2) + 2 ||
            kurtosis(samples, first, end, step, powers) < -4 / sqrt(symbols * antennas);
        segments.push_back({span.end / cell, occupied, powers.mean()});
    }
    return segments;
}

}  // namespace blindmimo::random_access
