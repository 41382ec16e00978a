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

// std::norm may go by way of a square root.
double power_of(std::complex<double> z) {
    return z.real() * z.real() + z.imag() * z.imag();
}

}  // namespace

void SymbolClock::Autocorrelation::add(const Autocorrelation& other, double kept) {
    for (int lag = 0; lag < kReach; ++lag) lags[lag] = kept * lags[lag] + other.lags[lag];
    cells = kept * cells + other.cells;
}

// Without its floor, lag 0. Many frequencies at once take no longer than one.
template <std::size_t Count>
std::array<double, Count> SymbolClock::Autocorrelation::spectrum(
    const std::array<double, Count>& frequencies) const {
    std::array<double, Count> cos, sin, re{}, im{};
    for (std::size_t i = 0; i < Count; ++i)
        cos[i] = std::cos(frequencies[i]), sin[i] = std::sin(frequencies[i]);
    for (int lag = kReach - 1; lag > 0; --lag) {
#pragma GCC unroll 1
        for (std::size_t i = 0; i < Count; ++i) {
            const double a = re[i] + lags[lag].real(), b = im[i] + lags[lag].imag();
            re[i] = a * cos[i] + b * sin[i];
            im[i] = b * cos[i] - a * sin[i];
        }
    }
    return re;
}

// The frequency at which the spectrum is highest: on a grid, and then by parabolas.
double SymbolClock::Autocorrelation::peak() const {
    constexpr int kPoints = 10;
    double spacing = kTwoPi * kCell * kWorstClock / kPoints;
    std::array<double, 2 * kPoints + 4> grid{};  // the first is zero, which wins a tie
    for (int point = 0; point <= 2 * kPoints; ++point)
        grid[point + 1] = (point - kPoints) * spacing;
    const auto heights = spectrum(grid);
    double best = grid[std::max_element(heights.begin(), heights.end()) - heights.begin()];
    for (int round = 0; round < 2; ++round) {
        spacing /= 2;
        const auto [before, here, after] = spectrum<3>({best - spacing, best, best + spacing});
        const double bend = 2 * here - before - after;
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
        window_[kReach - 1 + lag] = rotation * (1 - double(lag) / kReach);
        window_[kReach - 1 - lag] = std::conj(window_[kReach - 1 + lag]);
    }
}

void SymbolClock::estimate_frequency() {
    const double kept = 1 - since_estimate_ / kMemory;
    since_estimate_ = 0;
    double peak = of_run_.peak();
    const double chance = std::min(4.0, 22 / std::sqrt(of_run_.cells));
    locked_ = of_run_.spectrum<1>({peak})[0] > chance * of_run_.lags[0].real();
    if (locked_) {
        Autocorrelation all = of_run_;
        all.add(of_earlier_runs_, 1);
        if (of_earlier_runs_.cells > 1) peak = all.peak();
        // Most clocks are close to nominal, so a small error must prove itself.
        const double noise = all.lags[0].real() - std::abs(all.lags[1]);
        const auto [at_peak, at_zero] = all.spectrum<2>({peak, 0});
        const double gain = at_peak - at_zero;
        const double coarse = gain > noise * std::min(1.0, 8 / std::sqrt(all.cells)) ? peak : 0;
        // The delay's own slope is finer, as it spans far more cells than the autocorrelation.
        const double fine = -kTwoPi * slope_;
        if (std::abs(fine - peak) > kSameFrequency) slope_cells_ = 0;
        set_frequency(slope_cells_ >= kReach ? fine : coarse);
        of_earlier_runs_.add({}, kept);
    }
    of_run_.add({}, kept);
}

void SymbolClock::interpolate(double time, double delay) {
    const double count = time - delay;
    if (!settled_) time_ = -0.25, count_ = time_ - delay;
    const double period = (time - time_) / (count - count_);
    const double first = std::ceil(count_), since = count_, start = time_;
    const int symbols = std::max(int(std::ceil(count) - first), 0);
    times_.resize(times_.size() + symbols);
    double* const times = times_.data() + times_.size() - symbols;
    for (int i = 0; i < symbols; ++i) times[i] = start + (first + i - since) * period;
    time_ = time, count_ = count;
}

// Fixes the timing of the oldest cell that waits.
void SymbolClock::settle() {
    const int size = int(run_.size()), here = size - waiting_--;
    Complex ripple = 0;
    double noise = 0;
    for (int cell = std::max(here + 1 - kReach, 0); cell < std::min(here + kReach, size); ++cell) {
        const Complex term = run_[cell].ripple * window_[kReach - 1 + cell - here];
        ripple += term;
        noise += power_of(term);
    }
    const double power = run_[here].power;
    const bool clear = power_of(ripple) > kClear * noise;
    if (clear) level_ += (power - level_) / (level_ > 0 ? 8 : 1);
    anchor_ -= frequency_ / kTwoPi;
    const double away = -std::arg(ripple) / kTwoPi - anchor_;
    const double delay = anchor_ + (away - std::rint(away));
    // Symbols are counted on trusted cells only, so that a jam or a fade slips none.
    if (clear || level_ == 0 || (power > level_ / 2 && power < 2 * level_)) anchor_ = delay;
    if (clear && here >= kReach / 2) {
        slope_cells_ = std::min(slope_cells_ + 1, kMemory / 4);
        slope_ += (delay - (time_ - count_) - slope_) / slope_cells_;
    }
    interpolate((double(settled_) + 0.5) * kCell, delay);
    ++settled_;
    if (here >= 8 * kReach) run_.erase(run_.begin(), run_.begin() + here + 1 - kReach);
}

void SymbolClock::end_run() {
    if (of_run_.cells >= 8 && since_estimate_) estimate_frequency();
    while (waiting_) settle();
    if (locked_) of_earlier_runs_.add(of_run_, 1);
    of_run_ = {};
    run_.clear();
    relative_ = {};
    slope_cells_ = since_estimate_ = 0;
    locked_ = false;
}

// `around` is the power of the loudest of the cell and its neighbours: edges go with the burst.
void SymbolClock::append_to_run(Cell cell, double around) {
    if (!run_.empty() && (around > kStep * around_ || around_ > kStep * around)) {
        end_run();
        until_released_ = around > around_ ? hold_ : 0;
    }
    around_ = around;
    run_.push_back(cell);
    ++waiting_;
    const Complex relative = around > 0 ? cell.ripple / around : 0;
    latest_ = (latest_ + kReach - 1) % kReach;
    relative_[latest_] = relative_[latest_ + kReach] = std::conj(relative);
    for (int lag = 0; lag < kReach; ++lag) of_run_.lags[lag] += relative * relative_[latest_ + lag];
    ++of_run_.cells;
    const double interval = std::clamp(of_run_.cells / 8, 8.0, 64.0);
    if (++since_estimate_ >= interval || until_released_ == 1) estimate_frequency();
    until_released_ = std::max(until_released_ - 1, 0);
    while (!until_released_ && waiting_ > lookahead_) settle();
}

void SymbolClock::add(double power, Complex ripple) {
    if (newest_) {
        append_to_run(*newest_, std::max({before_newest_, newest_->power, power}));
        before_newest_ = newest_->power;
    }
    newest_ = {power, ripple};
}

void SymbolClock::finish(double end) {
    if (!newest_) return;
    const std::size_t before = times_.size();
    append_to_run(*newest_, std::max(before_newest_, newest_->power));
    newest_.reset();
    end_run();
    interpolate(time_ + kCell, time_ - count_ - frequency_ / kTwoPi);
    while (times_.size() > before && times_.back() >= end) times_.pop_back();
}

}  // namespace blindmimo
