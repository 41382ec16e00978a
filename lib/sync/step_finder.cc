#include "sync/step_finder.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace blindmimo {
namespace {

constexpr double kStep = 3;                             // in power
constexpr int kLongestGroup = 4 * StepFinder::kWindow;  // cells; a longer slope is another step

}  // namespace

// The one step that the windows from `first` to `last` all show.
StepFinder::Step StepFinder::locate(const std::vector<double>& means, int first, int last) const {
    // A filter's run-in may rise further from zero than the burst does from it.
    const double floor = 1e-3 * *std::max_element(&means[first], means.data() + last + kWindow);
    int cell = first;
    double steepest = 0;
    for (int at = first; at < last; ++at) {
        const double ratio = (means[at + kWindow] + floor) / (means[at] + floor);
        if (std::max(ratio, 1 / ratio) > steepest) steepest = std::max(ratio, 1 / ratio), cell = at;
    }
    const double least = std::max(faintest_, 1e-12) * std::max(means[cell], means[cell + kWindow]);
    const double before = std::max(means[cell], least),
                 after = std::max(means[cell + kWindow], least);

    // The likeliest place for a change from one level of Gaussian noise to the other.
    const double gain = 1 / before - 1 / after, offset = std::log(before / after);
    double cost = 0, lowest = INFINITY;
    int place = 0;
    for (int at = (cell + 1) * kCell; at < (cell + 2 * kWindow) * kCell; ++at) {
        if ((cost += power_[at] * gain + offset) < lowest) lowest = cost, place = at + 1;
    }
    return {first_ + std::max(place, (cell + 1) * kCell + 1), after > before};
}

std::vector<StepFinder::Step> StepFinder::feed(const float* power, std::size_t count, bool final) {
    power_.insert(power_.end(), power, power + count);
    std::vector<double> means(power_.size() / kCell);  // of the window from each cell on
    for (std::size_t cell = 0; cell < means.size(); ++cell) {
        means[cell] =
            std::accumulate(&power_[cell * kCell], power_.data() + (cell + 1) * kCell, 0.0);
    }
    for (std::size_t cell = 0; cell + kWindow <= means.size(); ++cell) {
        means[cell] =
            std::accumulate(&means[cell], means.data() + cell + kWindow, 0.0) / (kWindow * kCell);
    }
    const auto side = [&](int cell) {
        const double before = means[cell], after = means[cell + kWindow];
        return (after > kStep * before) - (before > kStep * after);
    };

    std::vector<Step> steps = std::move(beyond_);
    const int windows = int(means.size()) + 1 - 2 * kWindow;
    int done = 0;
    while (done < windows) {
        int last = done + 1;
        if (side(done)) {
            while (last < std::min(windows, done + kLongestGroup) && side(last) == side(done))
                ++last;
            if (last == windows && !final) break;
            steps.push_back(locate(means, done, last));
        }
        done = last;
    }
    power_.erase(power_.begin(), power_.begin() + std::ptrdiff_t(done) * kCell);
    first_ += std::int64_t(done) * kCell;
    horizon_ = first_ + (final ? power_.size() : std::min<std::size_t>(kCell, power_.size()));

    std::stable_sort(steps.begin(), steps.end(), [](Step a, Step b) { return a.place < b.place; });
    const auto late =
        std::find_if(steps.begin(), steps.end(), [&](Step s) { return s.place > horizon_; });
    beyond_.assign(late, steps.end());
    steps.erase(late, steps.end());
    return steps;
}

}  // namespace blindmimo
