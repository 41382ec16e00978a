// Optimal partitioning by dynamic programming, which keeps only the best few starts for the last
// segment, one to a lane. A segment costs its length times the log-determinant of its covariance.
// A floor keeps that finite for a short segment, and for antennas with less noise than was
// promised.
#include "separate/partition.h"

#include <limits>

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// Starts that are kept. They fill the widest vector.
constexpr int kStarts = 8;
// Nats for a cut: what noise gains by one, which grows with the entries of the covariance.
constexpr double kCutPrice = 5;
constexpr double kCutPricePerEntry = 0.2;
// A loud segment pays for this many more samples, or each short silence would be cut out of it.
constexpr double kCutPriceInSamples = 1;
// The power that is added to each antenna. More would hide a burst that is 3 dB over the noise.
constexpr double kFloor = 0.5;

constexpr int kWidth = kLanes<double>;

// The natural logarithm of a positive number, to 1e-9.
Doubles logarithm(Doubles v) {
    using Bits = Lanes<std::int64_t>;
    constexpr std::int64_t kRootOfHalf = 0x3fe6a09e667f3bcd;
    const Bits octaves = (Bits(v) - kRootOfHalf) >> 52;
    const Doubles rest = Doubles(Bits(v) - (octaves << 52));
    const Doubles x = (rest - 1) / (rest + 1), s = x * x;
    return convert<double>(octaves) * 0.6931471805599453 +
           x * (2 + s * (2. / 3 + s * (2. / 5 + s * (2. / 7 + s * (2. / 9)))));
}

// The sum of y y^H, the same in each lane.
template <int N>
void scatter_in_every_lane(const Samples& samples, Span span, Triangles<N>& sums) {
    scatter_in_lanes(samples, span, sums);
#pragma GCC unroll 8
    for (int j = 0; j < N; ++j) {
#pragma GCC unroll 8
        for (int i = j; i < N; ++i) {
            sums.re[j][i] = splat(sum(sums.re[j][i]));
            if (i > j) sums.im[j][i] = splat(sum(sums.im[j][i]));
        }
    }
}

// One vector of candidates for the last segment.
template <int N>
struct Candidates {
    Triangles<N> scatter{};
    Doubles start{};
    Doubles cost_before = splat(std::numeric_limits<double>::infinity());

    // Adds a cell to all, after the one in `lane`, if there is such a lane, has started afresh.
    void extend(const Triangles<N>& cell, int lane, int cell_start, double cost) {
        const auto is_fresh = lane_index<double>() == double(lane);
        start = is_fresh ? splat<double>(cell_start) : start;
        cost_before = is_fresh ? splat(cost) : cost_before;
        for (int j = 0; j < N; ++j) {
            for (int i = j; i < N; ++i) {
                scatter.re[j][i] = (is_fresh ? Doubles{} : scatter.re[j][i]) + cell.re[j][i];
                scatter.im[j][i] = (is_fresh ? Doubles{} : scatter.im[j][i]) + cell.im[j][i];
            }
        }
    }

    // Of everything up to `end`. The determinant is the product of the pivots of L D L^H.
    Doubles cost(int end) const {
        const Doubles length = double(end) - start, per_sample = 1 / (length * (1 + kFloor));
        Triangles<N> m;
        Doubles determinant = splat(1.0), reciprocal[N];
#pragma GCC unroll 8
        for (int j = 0; j < N; ++j) {
#pragma GCC unroll 8
            for (int i = j; i < N; ++i) {
                m.re[j][i] = scatter.re[j][i];
                m.im[j][i] = scatter.im[j][i];
            }
            for (int k = 0; k < j; ++k) {
                const Doubles re = m.re[k][j] * reciprocal[k], im = m.im[k][j] * reciprocal[k];
                for (int i = j; i < N; ++i) {
                    m.re[j][i] -= m.re[k][i] * re + m.im[k][i] * im;
                    m.im[j][i] -= m.im[k][i] * re - m.re[k][i] * im;
                }
            }
            const Doubles pivot = max(m.re[j][j], Doubles{}) + length * kFloor;
            reciprocal[j] = 1 / pivot;
            determinant *= pivot * per_sample;
        }
        const Doubles level = logarithm(determinant);
        return cost_before + length * level + kCutPriceInSamples * max(level, Doubles{});
    }
};

// For each cell, where the last segment starts in the best partition that ends with that cell.
template <int N>
std::vector<int> best_starts(const Samples& samples, int cell) {
    const double price = kCutPrice + kCutPricePerEntry * N * N;
    Candidates<N> candidates[kStarts / kWidth];
    std::vector<int> starts;
    double costs[kStarts] = {};
    int best = 0, worst = 0;
    for (int start = 0; start < samples.count; start += cell) {
        const int end = std::min(start + cell, samples.count);
        Triangles<N> added;
        scatter_in_every_lane(samples, {start, end}, added);
        const double cost_of_cut = costs[best] + price;
        for (int p = 0; p < kStarts / kWidth; ++p) {
            candidates[p].extend(added, worst - p * kWidth, start, cost_of_cut);
            store(costs + p * kWidth, candidates[p].cost(end));
        }
        best = int(std::min_element(costs, costs + kStarts) - costs);
        worst = int(std::max_element(costs, costs + kStarts) - costs);
        starts.push_back(int(candidates[best / kWidth].start[best % kWidth]));
    }
    return starts;
}

}  // namespace

std::vector<Span> partition(const Samples& samples, int cell) {
    const std::vector<int> starts = with_antennas(
        samples.antennas, [&](auto antennas) { return best_starts<antennas>(samples, cell); });
    std::vector<Span> segments;
    for (int end = samples.count; end > 0; end = segments.back().start) {
        segments.push_back({starts[(end - 1) / cell], end});
    }
    std::reverse(segments.begin(), segments.end());
    return segments;
}

}  // namespace blindmimo::separation
