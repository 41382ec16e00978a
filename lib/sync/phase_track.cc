#include "sync/phase_track.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd/lanes.h"

namespace blindmimo {
namespace {

using Eigen::ArrayXd;

constexpr int kLongestCell = 16;

float cell_sum(const float* values, int length) {
    if (length < kLongestCell) return std::accumulate(values, values + length, 0.f);
    Floats total{};
    for (int i = 0; i < kLongestCell; i += kLanes<float>) total += load(values + i);
    return sum(total);
}

// The variance of the walk's steps: what differences over a few cells show beyond the noise.
double step_variance(const ArrayXd& measured, double noise) {
    const int cells = measured.size(), lag = std::min(4, cells / 3);
    if (cells < 6) return 0;
    const double spread = (measured.tail(cells - lag) - measured.head(cells - lag)).square().mean();
    return std::max(spread - 2 * noise * (1 + 2 / std::sqrt(cells)), 0.0) / lag;
}

// A Kalman filter forwards and its smoother backwards. Returns the complexity penalty, in nats.
double smooth(ArrayXd& values, const ArrayXd& noise, double step) {
    ArrayXd variance = noise;
    double penalty = 0;
    for (int m = 1; m < values.size(); ++m) {
        const double prior = variance(m - 1) + step, gain = prior / (prior + noise(m));
        values(m) = values(m - 1) + gain * (values(m) - values(m - 1));
        variance(m) = gain * noise(m);
        penalty -= std::log1p(-std::min(gain, 0.999999)) / 2;
    }
    for (int m = values.size() - 2; m >= 0; --m) {
        values(m) += variance(m) / (variance(m) + step) * (values(m + 1) - values(m));
        penalty += std::pow(values(m + 1) - values(m), 2) / (2 * step);
    }
    return penalty;
}

}  // namespace

int PhaseTrack::cell_length(int count) {
    return std::clamp(count / 8, 1, kLongestCell);
}

PhaseTrack::PhaseTrack(int count, double cfo)
    : count_(count),
      cell_(cell_length(count)),
      cfo_(cfo),
      walk_(ArrayXd::Zero((count + cell_ - 1) / cell_)) {}

void PhaseTrack::write(double* phase) const {
    const int cells = walk_.size();
    for (int m = 0; m < cells; ++m) {
        const int before = std::max(m - 1, 0), after = std::min(m + 1, cells - 1);
        const double slope = (walk_(after) - walk_(before)) / ((after - before) * cell_);
        const double first = walk_(m) - slope * (cell_ - 1) / 2 + cfo_ * (m * cell_ - count_ / 2.0);
        const int length = std::min(cell_, count_ - m * cell_);
        double* const out = phase + m * cell_;
        int i = 0;
        for (; i + kLanes<double> <= length; i += kLanes<double>)
            store(out + i, first + (slope + cfo_) * (lane_index<double>() + double(i)));
        for (; i < length; ++i) out[i] = first + (slope + cfo_) * i;
    }
}

double PhaseTrack::spread() const {
    return std::sqrt((walk_ - walk_.mean()).square().mean());
}

double PhaseTrack::largest_jump() const {
    const auto differences = [](const ArrayXd& v) -> ArrayXd {
        return v.tail(v.size() - 1) - v.head(v.size() - 1);
    };
    const ArrayXd steps = differences(walk_);
    // Long steps that are all alike are only a change of frequency.
    return steps.size() < 2 ? 0
                            : std::min(steps.abs().maxCoeff(), differences(steps).abs().maxCoeff());
}

double PhaseTrack::improve(const float* errors, double gain, double information) {
    const int cells = walk_.size();
    ArrayXd length(cells), time(cells), measured(cells);
    for (int m = 0; m < cells; ++m) {
        const int first = m * cell_, end = std::min(first + cell_, count_);
        length(m) = end - first;
        time(m) = (first + end - count_) / 2.0;
        const float total = cell_sum(errors + first, end - first);
        measured(m) = walk_(m) + std::clamp(gain * total / length(m), -0.5, 0.5);
    }
    if (!measured.allFinite()) return 0;
    const auto mean = [&](const auto& v) { return (length * v).sum() / count_; };
    const double slope = mean(time * measured) / mean(time * time);
    measured -= slope * time;

    const double noise = 1 / information;
    const double step = step_variance(measured, noise / cell_);
    penalty_ = step > 0 ? smooth(measured, noise / length, step) : 0;
    if (step == 0) measured.setZero();
    measured += mean(walk_) - mean(measured);
    const double change = mean((measured + slope * time - walk_).square());
    walk_ = measured;
    cfo_ += slope;
    return count_ * change / (2 * noise);
}

}  // namespace blindmimo
