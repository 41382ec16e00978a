#include "sync/symbol_clock.h"

#include <algorithm>
#include <cmath>

namespace blindmimo {
namespace {

constexpr double kTwoPi = 6.283185307179586;
constexpr double kStep = 4;  // in power
constexpr double kWorstClock = 5e-3;
constexpr double kMemory = 2048;         // cells, for the clock's error
constexpr double kSameFrequency = 0.03;  // radians a cell, which is 150 ppm
constexpr double kClear = 8;             // the smoothed ripple's power, over what noise gives

}  // namespace

void SymbolClock::Autocorrelation::add(const Autocorrelation& other, double kept) {
    for (int lag = 0; lag < kReach; ++lag) lags[lag] = kept * lags[lag] + other.lags[lag];
    cells = kept * cells + other.cells;
}

// Without its floor, lag 0.
double SymbolClock::Autocorrelation::spectrum(double frequency) const {
    const Complex step = std::polar(1.0, -frequency);
    Complex total = 0;
    for (int lag = kReach - 1; lag > 0; --lag) total = (total + lags[lag]) * step;
    return total.real();
}

// The frequency at which the spectrum is highest: on a grid, and then by parabolas.
double SymbolClock::Autocorrelation::peak() const {
    constexpr int kPoints = 10;
    double spacing = kTwoPi * kCell * kWorstClock / kPoints, best = 0, height = spectrum(0);
    for (int point = -kPoints; point <= kPoints; ++point) {
        if (const double here = spectrum(point * spacing); here > height) {
            best = point * spacing, height = here;
        }
    }
    for (int round = 0; round < 2; ++round) {
        spacing /= 2;
        const double before = spectrum(best - spacing), after = spectrum(best + spacing);
        const double bend = 2 * spectrum(best) - before - after;
        if (bend > 0) best += spacing * std::clamp((after - before) / (2 * bend), -1.0, 1.0);
    }
    return best;
}

SymbolClock::SymbolClock(int lookahead, int hold)
    : lookahead_(lookahead), hold_(hold), until_released_(hold) {
    set_frequency(0);
}

void SymbolClock::set_frequency(double frequency) {
    frequency_ = frequency;
    const Complex step = std::polar(1.0, -frequency);
    Complex rotation = 1;
    for (int lag = 0; lag < kReach; ++lag, rotation *= step) {
        window_[lag] = rotation * (1 - double(lag) / kReach);
    }
}

void SymbolClock::estimate_frequency() {
    const double kept = 1 - since_estimate_ / kMemory;
    since_estimate_ = 0;
    double peak = of_run_.peak();
    const double chance = std::min(4.0, 22 / std::sqrt(of_run_.cells));
    locked_ = of_run_.spectrum(peak) > chance * of_run_.lags[0].real();
    if (locked_) {
        Autocorrelation all = of_run_;
        all.add(of_earlier_runs_, 1);
        if (of_earlier_runs_.cells > 1) peak = all.peak();
        // Most clocks are close to nominal, so a small error must prove itself.
        const double noise = all.lags[0].real() - std::abs(all.lags[1]);
        const double gain = all.spectrum(peak) - all.spectrum(0);
        const double coarse = gain > noise * std::min(1.0, 8 / std::sqrt(all.cells)) ? peak : 0;
        // The delay's own slope is finer, as it spans far more cells than the autocorrelation.
        const double fine = -kTwoPi * slope_;
        if (std::abs(fine - peak) > kSameFrequency) slope_cells_ = 0;
        set_frequency(slope_cells_ >= kReach ? fine : coarse);
        of_earlier_runs_.add({}, kept);
    }
    of_run_.add({}, kept);
}

void SymbolClock::interpolate(double time, double delay, std::vector<double>& instants) {
    const double count = time - delay;
    if (!settled_) time_ = -0.25, count_ = time_ - delay;
    const double period = (time - time_) / (count - count_);
    for (double symbol = std::ceil(count_); symbol < count; ++symbol) {
        instants.push_back(time_ + (symbol - count_) * period);
    }
    time_ = time, count_ = count;
}

// Fixes the timing of the oldest cell that waits.
void SymbolClock::settle(std::vector<double>& instants) {
    const int size = int(run_.size()), here = size - waiting_--;
    Complex ripple = 0;
    double noise = 0;
    int lag = std::max(-here, 1 - kReach);
    for (auto cell = run_.begin() + here + lag; cell != run_.end() && lag < kReach; ++cell, ++lag) {
        const Complex term = cell->ripple * (lag < 0 ? std::conj(window_[-lag]) : window_[lag]);
        ripple += term;
        noise += std::norm(term);
    }
    const double power = run_[here].power;
    const bool clear = std::norm(ripple) > kClear * noise;
    if (clear) level_ += (power - level_) / (level_ > 0 ? 8 : 1);
    anchor_ -= frequency_ / kTwoPi;
    const double delay = anchor_ + std::remainder(-std::arg(ripple) / kTwoPi - anchor_, 1.0);
    // Symbols are counted on trusted cells only, so that a jam or a fade slips none.
    if (clear || level_ == 0 || (power > level_ / 2 && power < 2 * level_)) anchor_ = delay;
    if (clear && here >= kReach / 2) {
        slope_cells_ = std::min(slope_cells_ + 1, kMemory / 4);
        slope_ += (delay - (time_ - count_) - slope_) / slope_cells_;
    }
    interpolate((double(settled_) + 0.5) * kCell, delay, instants);
    ++settled_;
    if (here >= kReach - 1) run_.pop_front();
}

void SymbolClock::end_run(std::vector<double>& instants) {
    if (of_run_.cells >= 8 && since_estimate_) estimate_frequency();
    while (waiting_) settle(instants);
    if (locked_) of_earlier_runs_.add(of_run_, 1);
    of_run_ = {};
    run_.clear();
    slope_cells_ = since_estimate_ = 0;
    locked_ = false;
}

// `around` is the power of the loudest of the cell and its neighbours: edges go with the burst.
void SymbolClock::append_to_run(Cell cell, double around, std::vector<double>& instants) {
    if (!run_.empty() && (around > kStep * around_ || around_ > kStep * around)) {
        end_run(instants);
        until_released_ = around > around_ ? hold_ : 0;
    }
    around_ = around;
    if (around > 0) cell.relative = cell.ripple / around;
    run_.push_back(cell);
    ++waiting_;
    int lag = 0;
    for (auto earlier = run_.rbegin(); earlier != run_.rend() && lag < kReach; ++earlier) {
        of_run_.lags[lag++] += cell.relative * std::conj(earlier->relative);
    }
    ++of_run_.cells;
    const double interval = std::clamp(of_run_.cells / 8, 8.0, 64.0);
    if (++since_estimate_ >= interval || until_released_ == 1) estimate_frequency();
    until_released_ = std::max(until_released_ - 1, 0);
    while (!until_released_ && waiting_ > lookahead_) settle(instants);
}

void SymbolClock::add(double power, Complex ripple, std::vector<double>& instants) {
    if (newest_) {
        append_to_run(*newest_, std::max({before_newest_, newest_->power, power}), instants);
        before_newest_ = newest_->power;
    }
    newest_ = {power, ripple};
}

void SymbolClock::finish(double end, std::vector<double>& instants) {
    if (!newest_) return;
    const std::size_t before = instants.size();
    append_to_run(*newest_, std::max(before_newest_, newest_->power), instants);
    newest_.reset();
    end_run(instants);
    interpolate(time_ + kCell, time_ - count_ - frequency_ / kTwoPi, instants);
    while (instants.size() > before && instants.back() >= end) instants.pop_back();
}

}  // namespace blindmimo
