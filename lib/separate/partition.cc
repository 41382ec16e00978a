// Optimal partitioning by dynamic programming, which keeps only the best few starts for the last
// segment, one to a lane. A segment costs its length times log det(I + covariance): the identity
// keeps that finite for a short segment, and for antennas with less noise than was promised.
#include "separate/partition.h"

#include <limits>

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// Samples in a cell. Edges fall between cells here, and are placed to the sample later.
constexpr int kCell = 8;
// Starts that are kept. They fill the widest vector.
constexpr int kStarts = 8;
constexpr double kCutPrice = 12;
constexpr double kCutPriceEach = 1.5;

constexpr int kWidth = kLanes<double>;

// The natural logarithm of v >= 1, to 1e-9.
Doubles logarithm(Doubles v) {
    using Bits = Lanes<std::int64_t>;
    constexpr std::int64_t kRootOfHalf = 0x3fe6a09e667f3bcd;
    const Bits octaves = (Bits(v) - kRootOfHalf) >> 52;
    const Doubles rest = Doubles(Bits(v) - (octaves << 52));
    const Doubles x = (rest - 1) / (rest + 1), s = x * x;
    return convert<double>(octaves) * 0.6931471805599453 +
           x * (2 + s * (2. / 3 + s * (2. / 5 + s * (2. / 7 + s * (2. / 9)))));
}

// The lower triangle of a Hermitian matrix in each lane.
template <int N>
struct Triangles {
    Doubles re[N][N], im[N][N];
};

// One vector of candidates for the last segment.
template <int N>
struct Candidates {
    Triangles<N> scatter{};
    Doubles start{};
    Doubles cost_before = splat(std::numeric_limits<double>::infinity());

    // Adds a cell to all, after the one in `lane`, if there is such a lane, has started afresh.
    void extend(const Matrix& cell, int lane, int cell_start, double cost) {
        const auto is_fresh = lane_index<double>() == double(lane);
        start = is_fresh ? splat<double>(cell_start) : start;
        cost_before = is_fresh ? splat(cost) : cost_before;
        for (int j = 0; j < N; ++j) {
            for (int i = j; i < N; ++i) {
                const Complex entry = cell.column(j)[i];
                scatter.re[j][i] = (is_fresh ? Doubles{} : scatter.re[j][i]) + entry.real();
                scatter.im[j][i] = (is_fresh ? Doubles{} : scatter.im[j][i]) + entry.imag();
            }
        }
    }

    // Of everything up to `end`. The determinant is the product of the pivots of L D L^H.
    Doubles cost(int end) const {
        const Doubles length = double(end) - start, per_sample = 1 / length;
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
            const Doubles pivot = max(m.re[j][j], Doubles{}) + length;
            reciprocal[j] = 1 / pivot;
            determinant *= pivot * per_sample;
        }
        return cost_before + length * logarithm(determinant);
    }
};

// For each cell, where the last segment starts in the best partition that ends with that cell.
template <int N>
std::vector<int> best_starts(const Samples& samples) {
    const double price = kCutPrice + kCutPriceEach * N;
    Candidates<N> candidates[kStarts / kWidth];
    std::vector<int> starts;
    double costs[kStarts] = {};
    int best = 0, worst = 0;
    for (int start = 0; start < samples.count; start += kCell) {
        const int end = std::min(start + kCell, samples.count);
        const Matrix cell = scatter(samples, {start, end});
        const double cost_of_cut = costs[best] + price;
        for (int p = 0; p < kStarts / kWidth; ++p) {
            candidates[p].extend(cell, worst - p * kWidth, start, cost_of_cut);
            store(costs + p * kWidth, candidates[p].cost(end));
        }
        best = int(std::min_element(costs, costs + kStarts) - costs);
        worst = int(std::max_element(costs, costs + kStarts) - costs);
        starts.push_back(int(candidates[best / kWidth].start[best % kWidth]));
    }
    return starts;
}

}  // namespace

std::vector<Span> partition(const Samples& samples) {
    constexpr std::array kBySize{best_starts<1>, best_starts<2>, best_starts<3>, best_starts<4>,
                                 best_starts<5>, best_starts<6>, best_starts<7>, best_starts<8>};
    const std::vector<int> starts = kBySize[samples.antennas - 1](samples);
    std::vector<Span> segments;
    for (int end = samples.count; end > 0; end = segments.back().start) {
        segments.push_back({starts[(end - 1) / kCell], end});
    }
    std::reverse(segments.begin(), segments.end());
    return segments;
}

}  // namespace blindmimo::separation
