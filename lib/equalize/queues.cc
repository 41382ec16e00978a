#include "equalize/queues.h"

#include <cmath>
#include <numeric>
#include <random>

#include "equalize/algebra.h"

namespace blindmimo::equalize {
namespace {

constexpr double kNever = -INFINITY;  // the instant of padding

float wrapped(float cycles) {
    return cycles - (cycles + 0x1.8p23f - 0x1.8p23f);
}

// Radians from the first symbol on, with no jumps.
void unwrap(const float* cycles, int length, double* phase) {
    // In three loops, so that the first and last are vectorised.
    std::vector<int> turns(length);
    for (int t = 1; t < length; ++t) {
        const float step = cycles[t] - cycles[t - 1];
        turns[t] = int(step - wrapped(step));
    }
    std::partial_sum(turns.begin(), turns.end(), turns.begin());
    for (int t = 0; t < length; ++t) phase[t] = kTwoPi * (double(cycles[t] - cycles[0]) - turns[t]);
}

// Carries the phase on in a straight line where the stream is absent.
void bridge_gaps(const bool* present, int length, double* phase) {
    std::vector<double> steps;
    for (int t = 1; t < length; ++t)
        if (present[t - 1] && present[t]) steps.push_back(phase[t] - phase[t - 1]);
    if (steps.empty()) return;
    const auto median = steps.begin() + steps.size() / 2;
    std::nth_element(steps.begin(), median, steps.end());
    const double rate = *median;
    int last = int(std::find(present, present + length, true) - present);
    for (int t = 0; t < last; ++t) phase[t] = phase[last] + rate * (t - last);
    for (int t = last + 1; t < length; ++t) {
        if (!present[t]) continue;
        const double stray = std::remainder(phase[t] - phase[last] - rate * (t - last), kTwoPi);
        for (int i = last + 1; i <= t; ++i)
            phase[i] = phase[last] + (rate + stray / (t - last)) * (i - last);
        last = t;
    }
    for (int t = last + 1; t < length; ++t) phase[t] = phase[last] + rate * (t - last);
}

bool is_missing(const float* state, int length) {
    int starts = 0, filled = 0;
    for (int t = 0; t < length; ++t) {
        starts += state[t] >= kPresent && (t == 0 || state[t - 1] < kPresent);
        filled += state[t] >= kPresent || state[t] == kPadding;
    }
    return starts > 1 || filled < 0.6 * length;
}

// The noise's mean covariance over a block, loaded so that it has an inverse.
Taps mean_covariance(const QueuedBlock& block, int n) {
    Taps covariance(n, n);
    const int step = std::max(block.length / 8, 1), looks = (block.length + step - 1) / step;
    for (int t = 0; t < block.length; t += step) {
        for (int i = 0; i < n; ++i) {
            const float* noise = block.details + (i * detail_rows(n) + kNoise) * block.stride + t;
            for (int j = 0; j < n; ++j, noise += 2 * block.stride) {
                const Sample half = Sample(noise[0], noise[block.stride]) / float(2 * looks);
                covariance(i, j) += half;
                covariance(j, i) += std::conj(half);
            }
        }
    }
    for (int i = 0; i < n; ++i) covariance(i, i) = covariance(i, i) * (1 + 1e-5f) + 1e-9f;
    return covariance;
}

}  // namespace

void StreamQueues::Queue::keep(std::size_t first, std::size_t end) {
    const auto cut = [=](auto& row) {
        row.resize(end);
        row.erase(row.begin(), row.begin() + first);
    };
    cut(values);
    cut(instants);
    cut(cycles);
    cut(states);
    for (Run& run : runs) run.end = std::min<std::ptrdiff_t>(run.end, end) - std::ptrdiff_t(first);
    runs.erase(runs.begin(),
               std::find_if(runs.begin(), runs.end(), [](const Run& run) { return run.end > 0; }));
}

StreamQueues::StreamQueues(int transmitters, std::vector<Label> labels)
    : transmitters_(transmitters), labels_(std::move(labels)) {
    for (Label& label : labels_) {
        const std::size_t padding = std::max(-label.skip, 0);
        Queue queue{std::vector<Sample>(padding),
                    std::vector(padding, kNever),
                    std::vector<float>(padding),
                    std::vector(padding, kPadding),
                    {{std::ptrdiff_t(padding), {}}}};
        queue.runs[0].noise[2 * label.row] = 1;
        queues_.push_back(std::move(queue));
        label.skip = std::max(label.skip, 0);
    }
}

void StreamQueues::add(const Hop& hop) {
    const auto place = [&](int k) {
        return int(queues_[k].values.size()) - labels_[k].skip - hop.first[k];
    };
    bool in_step = true;
    for (int k = 1; k < streams(); ++k) in_step &= place(k) == place(0);
    const Signal& values = in_step ? hop.joint : hop.separate;
    for (int k = 0; k < streams(); ++k) {
        Queue& queue = queues_[k];
        const int end = values.count(), first = std::min(hop.first[k] + labels_[k].skip, end);
        labels_[k].skip -= first - hop.first[k];
        const std::size_t held = queue.values.size(), size = held + end - first;
        queue.values.resize(size);
        queue.instants.insert(queue.instants.end(), hop.instants.begin() + first,
                              hop.instants.end());
        Queue::Run& run = queue.runs.emplace_back(Queue::Run{std::ptrdiff_t(size), {}});
        for (int j = 0; j < streams(); ++j) {
            const Sample noise =
                in_step ? hop.joint_covariance(k, j) : hop.separate_var[k] * (j == k);
            run.noise[2 * labels_[j].row] = noise.real();
            run.noise[2 * labels_[j].row + 1] = noise.imag();
        }
        queue.cycles.resize(size);
        queue.states.resize(size);
        const float *const re = values.re(k) + first, *const im = values.im(k) + first;
        const float *const present = hop.present[k] + first, *const cycles = hop.cycles[k] + first;
        float* const parts = reinterpret_cast<float*>(queue.values.data() + held);
        float* const rotated = queue.cycles.data() + held;
        const float rotation = labels_[k].cycles;
        for (std::ptrdiff_t t = 0; t < end - first; ++t) {
            parts[2 * t] = re[t] * present[t];
            parts[2 * t + 1] = im[t] * present[t];
        }
        for (int t = 0; t < end - first; ++t) rotated[t] = cycles[t] + rotation;
        float* const state = queue.states.data() + held;
        const float on = hop.lost[k] ? kLost : kPresent;
        for (int t = 0; t < end - first; ++t) state[t] = present[t] * on;
    }
}

void StreamQueues::cut_tails(double end, double latest) {
    for (Queue& queue : queues_) {
        const auto& instants = queue.instants;
        const auto after = [&](double instant) -> std::size_t {
            return std::upper_bound(instants.begin(), instants.end(), instant) - instants.begin();
        };
        std::size_t silent = after(end);
        while (silent < instants.size() && queue.states[silent] >= kPresent) ++silent;
        queue.keep(0, silent < instants.size() ? silent : after(latest));
    }
}

std::vector<int> StreamQueues::lengths(double until) const {
    std::vector<int> lengths;
    for (const Queue& queue : queues_) {
        const auto& all = queue.instants;
        lengths.push_back(int(std::lower_bound(all.begin(), all.end(), until) - all.begin()));
    }
    return lengths;
}

void StreamQueues::take(double until, int count, Sample* values, double* instants, float* details) {
    const std::vector<int> held = lengths(until);
    const std::ptrdiff_t rows = detail_rows(transmitters_);
    std::fill_n(instants, count, kNever);
    for (std::ptrdiff_t row = 0; row < transmitters_; ++row) {
        int k = 0;
        while (k < streams() && labels_[k].row != row) ++k;
        const bool found = k < streams();
        const int length = found ? std::min(held[k], count) : 0;
        std::fill_n(values + row * count + length, count - length, 0);
        for (int i = 0; i < rows; ++i) {
            const float padding =
                i == kState ? (found ? kPadding : kNotFound) : i == kNoise + 2 * row;
            float* const to = details + (row * rows + i) * count;
            std::fill(to + length, to + count, padding);
        }
        if (!found) continue;
        Queue& queue = queues_[k];
        float* const own = details + row * rows * count;
        std::copy_n(queue.values.data(), length, values + row * count);
        std::copy_n(queue.cycles.data(), length, own + kCycles * count);
        std::copy_n(queue.states.data(), length, own + kState * count);
        for (std::ptrdiff_t i = kNoise; i < rows; ++i) {
            std::ptrdiff_t first = 0;
            for (auto run = queue.runs.begin(); first < length; ++run) {
                const std::ptrdiff_t end = std::min<std::ptrdiff_t>(run->end, length);
                std::fill(own + i * count + first, own + i * count + end, run->noise[i - kNoise]);
                first = end;
            }
        }
        for (int t = 0; t < length; ++t) instants[t] = std::max(instants[t], queue.instants[t]);
        queue.keep(length, queue.values.size());
    }
}

bool flatten(const QueuedBlock& block, const std::vector<Points>& points, const FlatBlock& out) {
    const int n = int(points.size()), length = block.length;
    const Taps white = whitener(mean_covariance(block, n));
    std::minstd_rand random;
    bool missing = false;
    for (int k = 0; k < n; ++k) {
        const float* const details = block.details + k * detail_rows(n) * block.stride;
        const float* const state = details + kState * block.stride;
        const float* const cycles = details + kCycles * block.stride;
        Sample* const samples = out.samples + k * length;
        double* const phase = out.phase + k * length;
        bool* const present = out.present + k * length;
        std::copy_n(block.values + k * block.stride, length, samples);
        unwrap(cycles, length, phase);
        double start = kTwoPi * cycles[0];
        int count = 0, lost = 0;
        for (int t = 0; t < length; ++t) {
            count += present[t] = state[t] >= kPresent;
            lost += state[t] == kLost;
        }
        out.lost[k] = lost > 0;
        if (count < length) {
            missing |= is_missing(state, length);
            bridge_gaps(present, length, phase);
            const double moved = phase[0];
            start += moved;
            for (int t = 0; t < length; ++t) {
                phase[t] -= moved;
                // Zeros would spoil the fit, so points of the constellation stand in for them.
                if (present[t]) continue;
                const Sample point = points[k].all[random() % points[k].all.size()];
                samples[t] = point * std::polar(1.f, float(start + phase[t]));
            }
        }
        for (int i = 0; i < n; ++i)
            out.channel[i * n + k] = std::complex<double>(white(i, k)) * std::polar(1., start);
    }
    // The whitener is lower triangular, so it works in place from the last row up.
    for (int i = n - 1; i >= 0; --i) {
        Sample* const row = out.samples + i * length;
        const float gain = white(i, i).real();
        for (int t = 0; t < length; ++t) row[t] *= gain;
        for (int j = 0; j < i; ++j) {
            const Sample weight = white(i, j), *const other = out.samples + j * length;
            for (int t = 0; t < length; ++t) row[t] += weight * other[t];
        }
    }
    return missing;
}

}  // namespace blindmimo::equalize
