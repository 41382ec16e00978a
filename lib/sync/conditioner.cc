#include "sync/conditioner.h"

#include <cmath>

#include "simd/lanes.h"

namespace blindmimo {
namespace {

constexpr int kFloats = kLanes<float>;
constexpr float kLargest = 1e17f;     // a lane's energy fits single precision
constexpr double kImpulsePower = 25;  // over the power around it

// I and Q in turn, or one real value in every lane.
Floats in_lanes(std::complex<double> value, int parts) {
    const auto is_q = (lane_index<std::int32_t>() & (parts - 1)) != 0;
    return is_q ? splat(float(value.imag())) : splat(float(value.real()));
}

// Zeroes the samples that are NaN, infinite or huge, and says if there were any.
bool zero_bad_values(float* row, int count, int parts) {
    bool found = false;
    for (int at = 0; at < count; ++at) {
        if (std::abs(row[at]) < kLargest) continue;
        std::fill_n(row + at / parts * parts, parts, 0.f);
        found = true;
    }
    return found;
}

struct Moments {
    std::complex<double> mean;
    double variance;
};

Moments moments_of(const float* row, int count, int parts) {
    const int whole = count & -kFloats;
    const Floats scale = splat(float(parts) / float(count));
    Floats total{}, squares{};
    for (int at = 0; at < count; at += kFloats) total += load(row + at);
    const std::complex<double> sums(sum(total * in_lanes({1, 0}, parts)),
                                    sum(total * in_lanes({0, 1}, parts)));
    const std::complex<double> mean = sums / double(count / parts);
    const Floats centre = in_lanes(mean, parts);
    const auto add = [&](Floats away) { squares += away * scale * away; };
    for (int at = 0; at < whole; at += kFloats) add(load(row + at) - centre);
    if (whole < count)
        add(lane_index<std::int32_t>() < count - whole ? load(row + whole) - centre : 0);
    return {mean, std::max(double(sum(squares)), 1e-10 * std::norm(mean))};
}

// The caller's arrays are far larger than the cache, and a cell's other work hides the wait.
void fetch_ahead(const float* at, int count) {
    constexpr std::uintptr_t kAhead = 2048, kLine = 64;  // bytes
    const auto first = reinterpret_cast<std::uintptr_t>(at) + kAhead;
    for (std::uintptr_t byte = 0; byte < count * sizeof(float); byte += kLine)
        __builtin_prefetch(reinterpret_cast<const void*>(first + byte), 0, 2);
}

std::complex<double> sample_at(const float* row, int index, int parts) {
    return {row[index * parts], parts == 2 ? row[index * parts + 1] : 0};
}

}  // namespace

Conditioner::Conditioner(const Settings& settings)
    : settings_(settings),
      stride_((settings.cell * settings.parts + kFloats - 1) / kFloats * kFloats),
      dc_(settings.antennas),
      until_released_(settings.hold) {
    moments_.mean.resize(settings.antennas);
    moments_.picks.resize(settings.antennas);
    begin_cell();
}

std::ptrdiff_t Conditioner::output_count(std::ptrdiff_t count, bool flush) const {
    const std::ptrdiff_t cell = settings_.cell, coming = cells_.back().size + count;
    if (flush) return (measured_ - next_) * cell + coming;
    if (coming / cell < until_released_) return 0;
    return std::max<std::ptrdiff_t>(measured_ - next_ + coming / cell - settings_.lookahead, 0) *
           cell;
}

void Conditioner::begin_cell() {
    if (spare_.empty()) {
        cells_.push_back({std::vector<float>(settings_.antennas * stride_)});
        return;
    }
    cells_.push_back({std::move(spare_.back().values)});
    spare_.pop_back();
}

void Conditioner::measure(Cell& cell) {
    const int parts = settings_.parts, count = cell.size * parts;
    for (int antenna = 0; antenna < settings_.antennas; ++antenna) {
        float* const row = cell.values.data() + antenna * stride_;
        std::fill(row + count, row + stride_, 0.f);
        Moments found = moments_of(row, count, parts);
        // One bad value would show in these, so most cells need no search for it.
        if (!((found.variance + std::norm(found.mean)) * count < kLargest * kLargest / 2) &&
            zero_bad_values(row, count, parts)) {
            saw_bad_values_ = true;
            found = moments_of(row, count, parts);
        }
        const std::complex<double> mean = moments_.mean[antenna] = found.mean;
        cell.level += found.variance;
        for (int i = 0; i < DcEstimator::kPicks; ++i) {
            const int index = i * cell.size / DcEstimator::kPicks;
            const std::complex<double> pick = sample_at(row, index, parts) - mean;
            moments_.picks[antenna].re[i] = pick.real();
            moments_.picks[antenna].im[i] = pick.imag();
        }
    }
    // A few samples have too unsure a variance to weigh their mean by.
    moments_.level = 2 * cell.size < settings_.cell ? 0 : cell.level;
    moments_.symbols = settings_.symbols * cell.size / settings_.cell;
    dc_.add(moments_);
    ++measured_;
}

// An impulse is a peak that lasts under a quarter of a cell.
void Conditioner::find_impulse() {
    if (next_ + 2 >= measured_) return;  // a burst may be beginning
    const double around =
        std::max(next_ >= 2 ? cells_[next_ - 2].level : 0, cells_[next_ + 2].level);
    if (!(cells_[next_].level > 2 * around)) return;
    int from = 2 * settings_.cell, to = -settings_.cell;
    for (int index = std::max(next_ - 1, 0); index < std::min(next_ + 2, measured_); ++index) {
        const Cell& cell = cells_[index];
        for (int i = 0; i < cell.size; ++i) {
            double power = 0;
            for (int antenna = 0; antenna < settings_.antennas; ++antenna) {
                power += std::norm(
                    sample_at(cell.values.data() + antenna * stride_, i, settings_.parts) -
                    dc_.offset(antenna, measured_ - 1 - index));
            }
            if (!(power > kImpulsePower * around)) continue;
            const int place = (index - next_) * settings_.cell + i;
            from = std::min(from, place), to = place + 1;
            if (4 * (to - from) > settings_.cell) return;
        }
    }
    if (from < to) blank_from_ = from, blank_to_ = to;
}

void Conditioner::put_out(std::vector<float*>& out) {
    find_impulse();
    const Cell& cell = cells_[next_];
    const int parts = settings_.parts, count = cell.size * parts;
    for (int antenna = 0; antenna < settings_.antennas; ++antenna) {
        // Zeros that stand for missing samples have no DC.
        const Floats dc =
            in_lanes(double(cell.level > 0) * dc_.offset(antenna, measured_ - 1 - next_), parts);
        const float* const row = cell.values.data() + antenna * stride_;
        float* const clean = out[antenna];
        fetch_ahead(clean, count);
        int at = 0;
        for (; at + kFloats <= count; at += kFloats) store(clean + at, load(row + at) - dc);
        for (; at < count; ++at) clean[at] = row[at] - dc[at % kFloats];
        std::fill(clean + std::clamp(blank_from_ * parts, 0, count),
                  clean + std::clamp(blank_to_ * parts, 0, count), 0.f);
        out[antenna] += count;
    }
    blank_from_ = std::max(blank_from_ - cell.size, 0);
    blank_to_ = std::max(blank_to_ - cell.size, 0);
    if (++next_ > 2) {
        spare_.push_back(std::move(cells_.front()));
        cells_.pop_front();
        --next_, --measured_;
    }
}

void Conditioner::feed(std::vector<const float*> in, std::ptrdiff_t count, bool flush,
                       std::vector<float*> out) {
    while (count) {
        Cell& cell = cells_.back();
        const int taken = int(std::min<std::ptrdiff_t>(count, settings_.cell - cell.size));
        for (int antenna = 0; antenna < settings_.antennas; ++antenna) {
            fetch_ahead(in[antenna], taken * settings_.parts);
            std::copy_n(in[antenna], taken * settings_.parts,
                        cell.values.data() + antenna * stride_ + cell.size * settings_.parts);
            in[antenna] += taken * settings_.parts;
        }
        count -= taken;
        if ((cell.size += taken) < settings_.cell) break;
        measure(cell);
        begin_cell();
        until_released_ = std::max(until_released_ - 1, 0);
        while (!until_released_ && measured_ - next_ > settings_.lookahead) put_out(out);
    }
    if (!flush) return;
    if (cells_.back().size) measure(cells_.back());
    while (next_ < measured_) put_out(out);
    cells_.clear();
    next_ = measured_ = blank_from_ = blank_to_ = 0;
    begin_cell();
}

}  // namespace blindmimo
