#include "ofdm/prefix.h"

#include "ofdm/tone_matrix.h"

namespace blindmimo::ofdm {
namespace {

constexpr float kBurstCost = 18;  // which chance exceeds at one place in 10^8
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

// Of `length` values from each on, by doubling. The result is longer by a vector of zeros.
std::vector<float> window_sums(const std::vector<float>& values, int length) {
    const int count = int(values.size());
    std::vector<float> sums(count + kLanes<float>), runs = sums;
    std::copy(values.begin(), values.end(), runs.begin());
    for (int width = 1, done = 0; width <= length; width *= 2) {
        if (length & width) {
            for (int t = 0; t < count - done; ++t) sums[t] += runs[t + done];
            done += width;
        }
        for (int t = 0; 2 * width <= length && t + width < count; t += kLanes<float>)
            store(&runs[t], load(&runs[t]) + load(&runs[t + width]));
    }
    return sums;
}

}  // namespace

Repeats::Repeats(const std::vector<const Sample*>& rows, int count, int fft_len)
    : fft_len(fft_len), power(count), re(count - fft_len), im(count - fft_len) {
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
        const float* __restrict const early = reinterpret_cast<const float*>(row);
        const float* __restrict const late = early + 2 * fft_len;
        for (int t = 0; t < count; ++t)
            power[t] += (early[2 * t] * early[2 * t] + early[2 * t + 1] * early[2 * t + 1]) * gain;
        for (int t = 0; t < count - fft_len; ++t) {
            re[t] += (early[2 * t] * late[2 * t] + early[2 * t + 1] * late[2 * t + 1]) * gain;
            im[t] += (early[2 * t] * late[2 * t + 1] - early[2 * t + 1] * late[2 * t]) * gain;
        }
    }
}

std::vector<float> Repeats::metric(int prefix) const {
    const int count = std::max(int(re.size()) - prefix + 1, 0), period = fft_len + prefix;
    if (!count) return {};
    const std::vector<float> along = window_sums(re, prefix), across = window_sums(im, prefix);
    std::vector<float> raw = window_sums(power, prefix);
    for (int at = 0; at < count; at += kLanes<float>) {
        const Floats energy = (load(&raw[at]) + load(&raw[at + fft_len])) / 2 + prefix * 1e-12f;
        const Floats coherence = norm({load(&along[at]), load(&across[at])}) / (energy * energy);
        const Floats incoherence = 1 + kIncoherence - min(coherence, splat(1.f));
        store(&raw[at], float(prefix) * (kIncoherence - logarithm(incoherence)));
    }
    // How much chance gives depends on the antennas, the bandwidth and any interfering tone.
    std::vector<double> chance;
    for (int at = 0; at < count; at += period) {
        const int first = std::max(std::min(at, count - period), 0);
        chance.push_back(rough_median(&raw[first], std::min(period, count)) / M_LN2);
    }
    // A periodic preamble correlates everywhere too, but not for long.
    std::vector<double> ranked = chance;
    const int rows = int(chance.size());
    std::nth_element(ranked.begin(), ranked.begin() + rows / 4, ranked.end());
    const double most = std::max(ranked[rows / 4], kMostChance);
    for (int row = 0; row < rows; ++row) {
        double mean = 0;
        for (int near = row - kChanceReach; near <= row + kChanceReach; ++near)
            mean += std::clamp(chance[std::clamp(near, 0, rows - 1)], kLeastChance, most);
        const float gain = (2 * kChanceReach + 1) / mean;
        for (int t = row * period; t < std::min((row + 1) * period, count); ++t) raw[t] *= gain;
    }
    raw.resize(count);
    return raw;
}

Folded::Folded(const std::vector<const Sample*>& rows, int fft_len, const Indices& starts,
               int count)
    : product(count), energy(count, 1e-300) {
    for (const Sample* row : rows) {
        for (const int start : starts) {
            for (int t = 0; t < count; ++t) {
                const std::complex<double> early = row[start + t], late = row[start + t + fft_len];
                product[t] += conj(early) * late;
                energy[t] += (std::norm(early) + std::norm(late)) / 2;
            }
        }
    }
}

Timing place_window(const Folded& folded, int prefix) {
    const int count = int(folded.product.size()), half = prefix / 2;
    std::vector<std::complex<double>> coherence;
    std::complex<double> pooled;
    for (int t = 0; t < count; ++t) {
        coherence.push_back(folded.product[t] / folded.energy[t]);
        pooled += coherence[t] * std::norm(coherence[t]);
    }
    const std::complex<double> back = std::polar(1.0, -std::arg(pooled));
    std::vector<double> repeats{0};  // summed up to each place
    double moment = 0;
    for (int t = 0; t < count; ++t) {
        const double own = std::max((coherence[t] * back).real(), 1e-9);
        repeats.push_back(repeats.back() + own), moment += own * t;
    }
    const auto around = [&](int t) {
        const int end = t + half / 2 + 1;
        return repeats[std::min(end, count)] - repeats[std::max(end - half - 1, 0)];
    };
    int window = 0;
    for (int t = 1; t < count; ++t) window = around(t) > around(window) ? t : window;
    const double end = moment / repeats.back() + (prefix + 1) / 2.0;
    return {window, end - window, std::arg(pooled) / (2 * M_PI)};
}

std::vector<Indices> find_runs(const std::vector<float>& metric, const Indices& periods, int slack,
                               int expected) {
    const int count = int(metric.size()), kinds = int(periods.size());
    const int apart = *std::min_element(periods.begin(), periods.end()) - slack;
    const int lead = *std::max_element(periods.begin(), periods.end());
    // For each of the periods that may have led to a symbol, and each sample, the best score that
    // ends with it. And the best score that ends no later. Both begin `lead` before the samples.
    Table<double> scores(kinds, lead + count, 1, -INFINITY);
    std::vector<double> bests(lead + count), fresh(count);
    double* const best = bests.data() + lead;
    const auto score = [&](int kind) { return &scores(kind) + lead; };
    const auto before = [kinds](int kind) { return kind ? kind - 1 : kinds - 1; };
    const auto continued = [&](int kind) { return score(before(kind)) - periods[kind]; };
    const int last_free = expected < 0 ? -1 : expected + slack;
    double highest = 0;
    // No symbol follows another within `apart`, so that many samples are scored at once.
    for (int first = 0; first < count; first += apart) {
        const int end = std::min(first + apart, count);
        for (int t = first; t < end; ++t) fresh[t] = best[t - apart] - kBurstCost;
        for (int t = std::max(first, expected - slack); t < end && t <= last_free; ++t)
            fresh[t] = best[t - apart];
        for (int kind = 0; kind < kinds; ++kind) {
            const double* __restrict const last = continued(kind);
            double* __restrict const own = score(kind);
            for (int t = first; t < end; ++t) {
                own[t] = (fresh[t] > last[t] ? fresh[t] : last[t]) + metric[t] - kSymbolCost;
                best[t] = own[t] > best[t] ? own[t] : best[t];
            }
        }
        for (int t = first; t < end; ++t) best[t] = highest = std::max(highest, best[t]);
    }
    std::vector<Indices> runs;
    for (int end = count - 1; end >= 0 && best[end] > 0;) {
        int t = int(std::lower_bound(best, best + count, best[end]) - best), kind = 0;
        while (kind + 1 < kinds && score(kind)[t] < best[t]) ++kind;
        Indices run{t};
        for (; continued(kind)[t] >= fresh[t]; kind = before(kind))
            run.push_back(t -= periods[kind]);
        runs.emplace_back(run.rbegin(), run.rend());
        end = t - apart;
    }
    return {runs.rbegin(), runs.rend()};
}

}  // namespace blindmimo::ofdm
