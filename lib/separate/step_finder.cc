#include "separate/step_finder.h"

#include <cmath>

#include "model/rows.h"
#include "separate/sums.h"
#include "simd/lane_sums.h"

namespace blindmimo::separation {
namespace {

constexpr int kCell = 16;
constexpr int kWindow = 3;                  // cells that are compared on each side of a step
constexpr int kLongestGroup = 4 * kWindow;  // cells; a longer slope is another step
// Ratios of power. Windows of noise differ by under 2, even on one antenna.
constexpr double kPowerStep = 3;
constexpr double kWhitenedStep = 5;  // higher, as repeated symbols empty a direction by chance
constexpr double kUnchanged = 1.5;
constexpr double kLoading = 1e-4;  // of the mean power; it keeps clean signals' covariances regular
constexpr double kLeastPower = 1e-100;  // which does the same for zeros
// Of the loud side. A filter's run-in may rise further from zero than the burst does from it.
constexpr double kRunIn = 1e-3;

constexpr int kWidth = kLanes<double>;

// A Hermitian matrix for each cell or window, one to a lane. Row i * n + j holds entry (i, j): its
// real part on and below the diagonal, and the imaginary part of (j, i) above it.
using Hermitians = Rows<double>;

// Each cell's sum of y y^H, and then `spare` columns of finite filler.
Hermitians cell_scatters(const Samples& samples, int spare) {
    const int cells = samples.count / kCell, n = samples.antennas;
    Hermitians out(n * n, cells + spare);
    for (int row = 0; row < out.rows(); ++row) std::fill_n(out[row] + cells, spare, 0);
    with_antennas(n, [&](auto antennas) {
        for (int first = 0; first < cells; first += kWidth) {
            Triangles<antennas> sums[kWidth];
            for (int i = 0; i < kWidth; ++i) {
                const int start = std::min(first + i, cells - 1) * kCell;
                scatter_in_lanes(samples.within({start, start + kCell}), {0, kCell}, sums[i]);
            }
            for (int row = 0; row < n * n; ++row) {
                const int i = row / n, j = row % n;
                const auto term = [&](int k) {
                    return i >= j ? sums[k].re[j][i] : sums[k].im[i][j];
                };
                store(out[row] + first, sum_each<kWidth>(term));
            }
        }
    });
    return out;
}

// From each cell on: the loaded covariance, its inverse, and the power.
struct Windows {
    int antennas;
    Hermitians covariance, precision, power;

    Windows(const Hermitians& cells, int antennas, int count);

    // The mean power of the windows from `other` on, whitened by those from `own` on.
    Doubles whitened(int own, int other) const {
        Doubles total{};
        for (int row = 0; row < covariance.rows(); ++row) {
            const double copies = row % (antennas + 1) ? 2 : 1;
            total += copies * load(precision[row] + own) * load(covariance[row] + other);
        }
        return total / double(antennas);
    }

    // Whether a source comes between two windows. Beside a stronger one it hardly adds to the
    // power, but stands out once that is whitened. A channel that changes also takes something
    // away. -1 is true.
    auto rise(int quiet, int loud, Doubles by_quiet, Doubles by_loud) const {
        return (load(power[0] + loud) > kPowerStep * load(power[0] + quiet)) |
               ((by_quiet > kWhitenedStep) & (by_loud < kUnchanged));
    }
};

// Of a positive definite matrix in each lane, by Gauss-Jordan elimination in place.
void invert_in_lanes(Triangles<kMaxAntennas>& m, int n) {
    for (int k = 0; k < n; ++k) {
        const Doubles scale = 1 / m.re[k][k];
        m.re[k][k] = splat(1.0), m.im[k][k] = Doubles{};
        for (int j = 0; j < n; ++j) m.re[k][j] *= scale, m.im[k][j] *= scale;
        for (int i = 0; i < n; ++i) {
            if (i == k) continue;
            const Doubles re = m.re[i][k], im = m.im[i][k];
            m.re[i][k] = m.im[i][k] = Doubles{};
            for (int j = 0; j < n; ++j) {
                m.re[i][j] -= re * m.re[k][j] - im * m.im[k][j];
                m.im[i][j] -= re * m.im[k][j] + im * m.re[k][j];
            }
        }
    }
}

Windows::Windows(const Hermitians& cells, int n, int count)
    : antennas(n), covariance(n * n, count), precision(n * n, count), power(1, count) {
    for (int at = 0; at < count; at += kWidth) {
        for (int row = 0; row < n * n; ++row) {
            Doubles total{};
            for (int cell = 0; cell < kWindow; ++cell) total += load(cells[row] + at + cell);
            store(covariance[row] + at, total);
        }
        Doubles trace{};
        for (int i = 0; i < n; ++i) trace += load(covariance[i * n + i] + at);
        store(power[0] + at, trace);
        Triangles<kMaxAntennas> m;
        for (int i = 0; i < n; ++i) {
            double* const diagonal = covariance[i * n + i] + at;
            store(diagonal, load(diagonal) + (kLoading * trace / double(n) + kLeastPower));
            for (int j = 0; j <= i; ++j) {
                m.re[j][i] = m.re[i][j] = load(covariance[i * n + j] + at);
                m.im[i][j] = i > j ? load(covariance[j * n + i] + at) : Doubles{};
                m.im[j][i] = -m.im[i][j];
            }
        }
        invert_in_lanes(m, n);
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j < n; ++j)
                store(precision[i * n + j] + at, i >= j ? m.re[i][j] : m.im[j][i]);
        }
    }
}

// For each cell: 1 if the window from it on is followed by a rise, -1 for a fall, and else 0.
std::vector<int> slopes(const Samples& samples) {
    const int count = samples.count / kCell + 1 - 2 * kWindow;
    if (count <= 0) return {};
    const Windows windows(cell_scatters(samples, 2 * kWidth), samples.antennas,
                          count + kWindow + kWidth);
    std::vector<int> found(count + kWidth);
    for (int before = 0; before < count; before += kWidth) {
        const int after = before + kWindow;
        const Doubles onward = windows.whitened(before, after);
        const Doubles back = windows.whitened(after, before);
        const auto slope = convert<int>(windows.rise(after, before, back, onward) -
                                        windows.rise(before, after, onward, back));
        std::memcpy(&found[before], &slope, sizeof slope);
    }
    found.resize(count);
    return found;
}

// Each vector's power, whitened by a window that holds no part of the emission.
std::vector<double> energies(const Samples& samples, int quiet_cell, int loud_cell) {
    const auto window = [&](int cell) {
        return scatter(samples, {cell * kCell, (cell + kWindow) * kCell});
    };
    const Matrix identity(samples.antennas, 1);
    Matrix quiet = window(quiet_cell);
    const double loading =
        kLoading * trace(quiet, identity) + kRunIn * trace(window(loud_cell), identity);
    quiet.add(identity, loading / samples.antennas + kLeastPower);
    const Matrix precision = inverse(quiet);
    std::vector<double> found(samples.count);
    for (int i = 0; i < samples.antennas; ++i) {
        for (int j = 0; j <= i; ++j) {
            const Complex weight = precision.column(j)[i] * (i == j ? 1.0 : 2.0);
            const float* const a = reinterpret_cast<const float*>(samples.row(i));
            const float* const b = reinterpret_cast<const float*>(samples.row(j));
            for (std::ptrdiff_t t = 0; t < samples.count; ++t) {
                const double re = a[2 * t], im = a[2 * t + 1];
                found[t] += weight.real() * (re * b[2 * t] + im * b[2 * t + 1]) +
                            weight.imag() * (im * b[2 * t] - re * b[2 * t + 1]);
            }
        }
    }
    return found;
}

// The place of the one step that the windows of these samples all show.
int locate(const Samples& samples, bool is_rise, double faintest) {
    const int last = samples.count / kCell - kWindow;
    const std::vector<double> energy = energies(samples, is_rise ? 0 : last, is_rise ? last : 0);
    std::vector<double> means(last + 1);  // of the window from each cell on
    for (int cell = 0; cell <= last; ++cell) {
        Doubles total{};
        for (int t = 0; t < kWindow * kCell; t += kWidth) total += load(&energy[cell * kCell + t]);
        means[cell] = sum(total) / (kWindow * kCell);
    }
    const double floor = kRunIn * *std::max_element(means.begin(), means.end());
    int cell = 0;
    double steepest = 0;
    for (int at = 0; at + kWindow <= last; ++at) {
        const double ratio = (means[at + kWindow] + floor) / (means[at] + floor);
        const double slope = is_rise ? ratio : 1 / ratio;
        if (slope > steepest) steepest = slope, cell = at;
    }
    const double least = std::max(faintest, 1e-12) * std::max(means[cell], means[cell + kWindow]);
    const double before = std::max(means[cell], least),
                 after = std::max(means[cell + kWindow], least);

    // The likeliest place for a change from one level of Gaussian noise to the other.
    const double gain = 1 / before - 1 / after, offset = std::log(before / after);
    double cost = 0, lowest = INFINITY;
    int place = (cell + 1) * kCell + 1;
    for (int at = (cell + 1) * kCell; at < (cell + 2 * kWindow) * kCell; ++at) {
        if ((cost += energy[at] * gain + offset) < lowest) lowest = cost, place = at + 1;
    }
    return place;
}

}  // namespace

// A steady stream keeps one buffer, which then stays in the cache.
Samples StepFinder::append(const Samples& vectors) {
    constexpr std::ptrdiff_t kLongestKept = 1 << 14;  // vectors, in a buffer that is mostly empty
    if (vectors.count) antennas_ = vectors.antennas;
    const std::ptrdiff_t old_stride = antennas_ ? held_.size() / antennas_ : 0;
    const std::ptrdiff_t needed = std::ptrdiff_t(count_) + vectors.count;
    const bool suits = needed <= old_stride && old_stride <= std::max(8 * needed, kLongestKept);
    const std::ptrdiff_t stride = suits ? old_stride : needed + needed / 8 + 1;
    std::vector<Sample> fresh(suits ? 0 : antennas_ * stride);
    Sample* const rows = suits ? held_.data() : fresh.data();
    for (int i = 0; i < antennas_; ++i) {
        if (count_) {
            std::memmove(rows + i * stride, held_.data() + i * old_stride + spent_,
                         count_ * sizeof(Sample));
        }
        if (vectors.count) std::copy_n(vectors.row(i), vectors.count, rows + i * stride + count_);
    }
    if (!suits) held_ = std::move(fresh);
    count_ += vectors.count;
    return {held_.data(), antennas_, count_, stride};
}

std::vector<StepFinder::Step> StepFinder::feed(const Samples& vectors, bool final) {
    const Samples held = append(vectors);
    const std::vector<int> slope = slopes(held);
    std::vector<Step> steps = std::move(beyond_);
    const int windows = int(slope.size());
    int done = 0;
    while (done < windows) {
        int last = done + 1;
        if (slope[done]) {
            const int most = std::min(windows, done + kLongestGroup);
            while (last < most && slope[last] == slope[done]) ++last;
            if (last == windows && !final) break;
            const Span group{done * kCell, (last - 1 + 2 * kWindow) * kCell};
            const bool is_rise = slope[done] > 0;
            const int place = group.start + locate(held.within(group), is_rise, faintest_);
            steps.push_back({first_ + place, is_rise});
        }
        done = last;
    }
    spent_ = done * kCell;
    count_ -= spent_;
    first_ += std::int64_t(done) * kCell;
    horizon_ = first_ + (final ? count_ : std::min(kCell, count_));

    std::stable_sort(steps.begin(), steps.end(), [](Step a, Step b) { return a.place < b.place; });
    const auto late =
        std::find_if(steps.begin(), steps.end(), [&](Step s) { return s.place > horizon_; });
    beyond_.assign(late, steps.end());
    steps.erase(late, steps.end());
    return steps;
}

}  // namespace blindmimo::separation
