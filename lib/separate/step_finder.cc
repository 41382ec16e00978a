#include "separate/step_finder.h"

#include <cmath>
#include <optional>

#include "separate/sums.h"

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
// Of the loud side. A filter's run-in may rise further from zero than the burst does from it.
constexpr double kRunIn = 1e-3;

struct Window {
    Matrix covariance, precision;
    double power;

    Window(const Samples& samples, int cell)
        : covariance(scatter(samples, {cell * kCell, (cell + kWindow) * kCell})),
          precision(samples.antennas, 1),
          power(trace(covariance, precision)) {
        covariance.add(precision, kLoading * power / samples.antennas + 1e-100);
        precision = inverse(covariance);
    }

    // The other's mean power, whitened by this one.
    double whitened(const Window& other) const {
        return trace(precision, other.covariance) / covariance.size();
    }
};

// Whether a source comes between two windows. Beside a stronger one it hardly adds to the power,
// but stands out once that is whitened. A channel that changes also takes something away.
bool rises(const Window& quiet, const Window& loud) {
    return loud.power > kPowerStep * quiet.power ||
           (quiet.whitened(loud) > kWhitenedStep && loud.whitened(quiet) < kUnchanged);
}

// For each cell: 1 if the window from it on is followed by a rise, -1 for a fall, and else 0.
std::vector<int> slopes(const Samples& samples) {
    std::vector<int> found;
    std::optional<Window> ring[kWindow + 1];
    for (int cell = 0; cell + kWindow <= samples.count / kCell; ++cell) {
        const Window& after = ring[cell % (kWindow + 1)].emplace(samples, cell);
        if (cell < kWindow) continue;
        const Window& before = *ring[(cell - kWindow) % (kWindow + 1)];
        found.push_back(rises(before, after) - rises(after, before));
    }
    return found;
}

// Each vector's power, whitened by a window that holds no part of the emission.
std::vector<double> energies(const Samples& samples, Window quiet, const Window& loud) {
    quiet.covariance.add(Matrix(samples.antennas, 1), kRunIn * loud.power / samples.antennas);
    const Matrix precision = inverse(quiet.covariance);
    std::vector<double> found(samples.count);
    for (int t = 0; t < samples.count; ++t) {
        Vector y = Vector::zero();
        for (int i = 0; i < samples.antennas; ++i)
            y.add(Vector::unit(i), Complex(samples.row(i)[t]));
        found[t] = dot(y, precision * y).real();
    }
    return found;
}

// The place of the one step that the windows of these samples all show.
int locate(const Samples& samples, bool is_rise, double faintest) {
    const int last = samples.count / kCell - kWindow;
    const std::vector<double> energy =
        energies(samples, {samples, is_rise ? 0 : last}, {samples, is_rise ? last : 0});
    std::vector<double> means(last + 1);  // of the window from each cell on
    for (int cell = 0; cell <= last; ++cell) {
        for (int t = cell * kCell; t < (cell + kWindow) * kCell; ++t)
            means[cell] += energy[t] / (kWindow * kCell);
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

Samples StepFinder::append(const Samples& vectors) {
    if (vectors.count) antennas_ = vectors.antennas;
    std::vector<Sample> joined;
    joined.reserve(std::size_t(antennas_) * (count_ + vectors.count));
    const std::ptrdiff_t stride = antennas_ ? held_.size() / antennas_ : 0;
    for (int i = 0; i < antennas_; ++i) {
        const auto end = held_.begin() + (i + 1) * stride;
        joined.insert(joined.end(), end - count_, end);
        if (vectors.count)
            joined.insert(joined.end(), vectors.row(i), vectors.row(i) + vectors.count);
    }
    held_ = std::move(joined);
    count_ += vectors.count;
    return {held_.data(), antennas_, count_};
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
    count_ -= done * kCell;  // the last of each row stay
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
