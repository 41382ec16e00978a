#include "equalize/carrier.h"

#include <cmath>

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

constexpr float kMiddle = (kCell - 1) / 2.f;
constexpr int kLoopCells = 2;  // between updates of the phase-locked loop

}  // namespace

Carrier::Carrier(int count)
    : count_(count),
      cells_(whole_cells(count) / kCell),
      deviation_(cells_),
      measured_(cells_),
      weights_(cells_),
      cycles_(1, count) {}

double Carrier::at(double t) const {
    const double place = std::clamp((t - kMiddle) / kCell, 0., cells_ - 1.);
    const int cell = int(place), next = std::min(cell + 1, cells_ - 1);
    const double deviation =
        deviation_[cell] + (place - cell) * (deviation_[next] - deviation_[cell]);
    return start_ + rate_ * t + deviation;
}

void Carrier::render(int first, int end) {
    for (int cell = first; cell < end; ++cell) {
        const double line = start_ + rate_ * (cell * kCell + double(kMiddle));
        const float here = deviation_[cell], middle = float(line - std::rint(line)) + here;
        const float before = float(rate_) + (here - deviation_[std::max(cell - 1, 0)]) / kCell;
        const float after =
            float(rate_) + (deviation_[std::min(cell + 1, cells_ - 1)] - here) / kCell;
        for (int i = 0; i < kCell; i += kFloats) {
            const Floats time = lane_index<float>() + (float(i) - kMiddle);
            store(cycles_[0] + cell * kCell + i,
                  middle + time * (time < 0.f ? splat(before) : splat(after)));
        }
    }
}

void Carrier::set_line(double start, double rate) {
    start_ = start;
    rate_ = rate;
    std::fill(deviation_.begin(), deviation_.end(), 0.f);
    render(0, cells_);
}

void Carrier::set_cycles(const double* cycles) {
    start_ = cycles[0];
    rate_ = (cycles[count_ - 1] - start_) / std::max(count_ - 1, 1);
    for (int cell = 0; cell < cells_; ++cell) {
        const int first = cell * kCell, end = std::min(first + kCell, count_);
        double sum = 0;
        for (int t = first; t < end; ++t) sum += cycles[t] - (start_ + rate_ * t);
        deviation_[cell] = float(sum / (end - first));
    }
    render(0, cells_);
}

void Carrier::measure(const Signal& z, const Signal& means, int row) {
    for (int cell = 0; cell < cells_; ++cell) {
        Complexes products{};
        for (int t = cell * kCell; t < (cell + 1) * kCell; t += kFloats)
            products = plus_product(products, get(z, row, t), conj(get(means, row, t)));
        const Sample sum = total(products);
        weights_[cell] = std::sqrt(std::norm(sum)) + 1e-5f;
        measured_[cell] = deviation_[cell] + sum.imag() / (weights_[cell] * float(kTwoPi));
    }
}

float Carrier::largest_error() const {
    float worst = 0;
    for (int first = 0; first + 4 <= cells_; first += 4) {
        float error = 0, weight = 1;
        for (int cell = first; cell < first + 4; ++cell) {
            error += weights_[cell] * (measured_[cell] - deviation_[cell]);
            weight += weights_[cell];
        }
        worst = std::max(worst, std::abs(error) / weight);
    }
    return worst * float(kTwoPi);
}

// Calls action(cell, average, its weight).
template <class Action>
void Carrier::for_each_average(int half_span, Action action) const {
    double sum = 0, weight = 0;
    const auto count = [&](int cell, double sign) {
        if (cell < 0 || cell >= cells_) return;
        sum += sign * weights_[cell] * measured_[cell];
        weight += sign * weights_[cell];
    };
    for (int cell = 0; cell < half_span; ++cell) count(cell, 1);
    for (int cell = 0; cell < cells_; ++cell) {
        count(cell + half_span, 1);
        count(cell - half_span - 1, -1);
        action(cell, float(sum) / float(weight), float(weight));
    }
}

Risks Carrier::risks(float noise_var) const {
    Risks risks{};
    for (std::size_t i = 0; i < risks.size(); ++i) {
        for_each_average(kSmoothings[i], [&](int cell, float average, float weight) {
            const float error = (measured_[cell] - average) * float(kTwoPi);
            risks[i] += weights_[cell] * (error * error + noise_var / (weight + 1));
        });
    }
    return risks;
}

void Carrier::smooth(int half_span) {
    for_each_average(half_span,
                     [this](int cell, float average, float) { deviation_[cell] = average; });
    render(0, cells_);
}

void Carrier::pull_in(const Signal& z, int row, const float* weights, float noise_var,
                      const Points& points, int half_span, Signal& means) {
    const float gain = std::min(1.5f * kLoopCells / (float(half_span) + 0.5f), 1.f);
    float phase = 0, advance = 0;
    for (int first = 0; first < cells_; first += kLoopCells) {
        const int end = std::min(first + kLoopCells, cells_);
        std::fill(deviation_.begin() + first, deviation_.end(), phase);
        render(first, end);
        const StreamPart part{row, first * kCell, end * kCell};
        soft_decisions(z, part, cycles(), weights, noise_var, points, means);
        Complexes products{};
        for (int t = part.first; t < part.end; t += kFloats)
            products = plus_product(products, get(z, row, t) * load(weights + t),
                                    conj(get(means, row, t)));
        const float error = std::arg(total(products) + 1e-9f) / float(kTwoPi);
        phase += gain * error;
        std::fill(deviation_.begin() + first, deviation_.begin() + end, phase);
        advance += gain * gain / 8 * error;
        phase += advance;
    }
    render(0, cells_);
}

}  // namespace blindmimo::equalize
