#include "ofdm/prefix.h"

#include "ofdm/tone_matrix.h"

namespace blindmimo::ofdm {
namespace {

constexpr double kBurstCost = 18;  // which chance exceeds at one place in 10^8
// Of the metric's mean: a floor for many antennas, and just over one antenna's.
constexpr double kLeastChance = 0.02, kMostChance = 1.2;
constexpr int kChanceReach = 2;         // symbols on each side over which it is averaged
constexpr float kIncoherence = 0.001f;  // keeps the metric finite with no noise

// Without a branch, as those of a selection could not be predicted.
float rough_median(const float* values, int count) {
    constexpr int kHalvings = 12;  // of the octaves from 1e-6 to 1e6, which leaves under 1%
    std::int32_t low = 107 << 23, high = 147 << 23;
    float middle = 0;
    for (int step = 0; step < kHalvings; ++step) {
        const std::int32_t bits = low + (high - low) / 2;
        std::memcpy(&middle, &bits, sizeof middle);
        int below = 0;
        for (int t = 0; t < count; ++t) below += values[t] < middle;
        (2 * below < count ? low : high) = bits;
    }
    return middle;
}

}  // namespace

Repeats::Repeats(const std::vector<const Sample*>& rows, int count, int fft_len)
    : fft_len(fft_len), power(count), product(count - fft_len), energy(count - fft_len) {
    // At unit peak, so that the squares stay within single precision.
    float peak = 1e-18f;
    for (const Sample* row : rows) {
        const float* const parts = reinterpret_cast<const float*>(row);
        Floats highest{};
        int at = 0;
        for (; at + kLanes<float> <= 2 * count; at += kLanes<float>)
            highest = max(highest, magnitude(load(parts + at)));
        for (peak = std::max(peak, largest(highest)); at < 2 * count; ++at)
            peak = std::max(peak, std::abs(parts[at]));
    }
    const float gain = 1 / peak / peak;
    for (const Sample* row : rows) {
        for (int t = 0; t < count; ++t) power[t] += std::norm(row[t]) * gain;
        for (int t = 0; t < count - fft_len; ++t)
            product[t] += conj(row[t]) * row[t + fft_len] * gain;
    }
    for (int t = 0; t < count - fft_len; ++t)
        energy[t] = (power[t] + power[t + fft_len]) / 2 + 1e-12f;
}

std::vector<double> Repeats::metric(int prefix) const {
    const int count = std::max(int(product.size()) - prefix + 1, 0), period = fft_len + prefix;
    if (!count) return {};
    std::vector<float> raw(count + kLanes<float>);
    std::complex<double> repeated;
    double total = 0;
    for (int t = 1 - prefix; t < count; ++t) {
        repeated += product[t + prefix - 1], total += energy[t + prefix - 1];
        if (t < 0) continue;
        raw[t] = std::norm(repeated) / std::max(total * total, 1e-24);
        repeated -= product[t], total -= energy[t];
    }
    for (int at = 0; at < count; at += kLanes<float>) {
        const Floats incoherence = 1 + kIncoherence - min(load(&raw[at]), splat(1.f));
        store(&raw[at], float(prefix) * (kIncoherence - logarithm(incoherence)));
    }
    // How much chance gives depends on the antennas, the bandwidth and any interfering tone.
    std::vector<double> chance;
    for (int at = 0; at < count; at += period) {
        const int first = std::max(std::min(at, count - period), 0);
        chance.push_back(rough_median(&raw[first], std::min(period, count)) / M_LN2);
    }
    // A periodic preamble correlates everywhere too, but not for long.
    std::vector<double> ranked = chance, scaled(count);
    const int rows = int(chance.size());
    std::nth_element(ranked.begin(), ranked.begin() + rows / 4, ranked.end());
    const double most = std::max(ranked[rows / 4], kMostChance);
    for (int row = 0; row < rows; ++row) {
        double mean = 0;
        for (int near = row - kChanceReach; near <= row + kChanceReach; ++near)
            mean += std::clamp(chance[std::clamp(near, 0, rows - 1)], kLeastChance, most);
        const double gain = (2 * kChanceReach + 1) / mean;
        for (int t = row * period; t < std::min((row + 1) * period, count); ++t)
            scaled[t] = raw[t] * gain;
    }
    return scaled;
}

std::vector<Indices> find_runs(const std::vector<double>& metric, const Indices& periods, int slack,
                               int expected) {
    const int count = int(metric.size()), kinds = int(periods.size());
    const int apart = *std::min_element(periods.begin(), periods.end()) - slack;
    // For a symbol at each sample, and each of the periods that may have led to it, the best score
    // that ends with it. And the best score that ends no later.
    Table<double> score(count, kinds);
    std::vector<double> best(count);
    const auto fresh = [&](int t) {
        const bool is_free = expected >= 0 && std::abs(t - expected) <= slack;
        return (t < apart ? 0 : best[t - apart]) - (is_free ? 0 : kBurstCost);
    };
    const auto before = [kinds](int kind) { return kind ? kind - 1 : kinds - 1; };
    const auto continued = [&](int t, int kind) {
        return t < periods[kind] ? -INFINITY : score(t - periods[kind], before(kind));
    };
    double highest = 0;
    for (int t = 0; t < count; ++t) {
        for (int kind = 0; kind < kinds; ++kind) {
            score(t, kind) = std::max(fresh(t), continued(t, kind)) + metric[t] - kSymbolCost;
            highest = std::max(highest, score(t, kind));
        }
        best[t] = highest;
    }
    std::vector<Indices> runs;
    for (int end = count - 1; end >= 0 && best[end] > 0;) {
        int t = int(std::lower_bound(best.begin(), best.end(), best[end]) - best.begin());
        int kind = int(std::max_element(&score(t), &score(t) + kinds) - &score(t));
        Indices run{t};
        for (; continued(t, kind) >= fresh(t); kind = before(kind))
            run.push_back(t -= periods[kind]);
        runs.emplace_back(run.rbegin(), run.rend());
        end = t - apart;
    }
    return {runs.rbegin(), runs.rend()};
}

}  // namespace blindmimo::ofdm
