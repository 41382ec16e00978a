#include "ofdm/windows.h"

#include <cmath>
#include <numeric>

#include "simd/lanes.h"

namespace blindmimo::ofdm {
namespace {

constexpr double kLeastContrast = 1.5;  // of the occupied bins over the empty ones: an SNR of -3 dB
// Power ratios: 25 dB below the band, and 15 above the floor.
constexpr double kDeepestFade = 300, kFullContrast = 30;
// Of the bins outside the band that may be occupied, as by leakage.
constexpr double kMostBeyond = 0.4;
constexpr double kShiftCost = 1e-3;       // in bins, so that the smaller of equal shifts wins
constexpr double kLargestSample = 1e152;  // whose square a double still holds
constexpr double kLoudest = 1e3;          // times a typical subcarrier's amplitude

Sample phasor_back(double cycles) {
    return std::polar(1.f, float(2 * M_PI * (std::rint(cycles) - cycles)));
}

std::vector<double> bin_powers(const Sample* spectra, int count, int size) {
    std::vector<double> squares(2 * size), power(size);
    for (int row = 0; row < count; ++row) {
        const float* const parts =
            reinterpret_cast<const float*>(spectra + std::size_t(row) * size);
        for (int at = 0; at < 2 * size; ++at) squares[at] += double(parts[at]) * parts[at];
    }
    for (int bin = 0; bin < size; ++bin) power[bin] = squares[2 * bin] + squares[2 * bin + 1];
    return power;
}

// From 0 to 1 for each bin, or nothing if no band stands out.
std::vector<double> occupancy(std::vector<double> power, int tones, int outside) {
    std::vector<double> ranked = power;
    std::sort(ranked.begin(), ranked.end());
    const int empty = std::max(outside / 2, 1);
    const double floor = std::accumulate(&ranked[0], &ranked[0] + empty, 0.0) / empty +
                         1e-6 * ranked.back() + 1e-300;
    const double contrast = ranked.end()[-(tones + 1) / 2] / floor;
    if (!(contrast >= kLeastContrast)) return {};
    // Leakage fills the bins next to the band, and a fade may dim a bin within it.
    const double dimmest = std::max(contrast / kDeepestFade, 1.0);
    const double full = std::min(contrast / dimmest, kFullContrast);
    for (double& bin : power)
        bin = std::log(std::clamp(bin / (floor * dimmest), 1.0, full)) / std::log(full);
    return power;
}

double typical(std::vector<double> values) {
    std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
    return values[values.size() / 2];
}

// NaN if a value is not finite.
template <class T>
T peak_of(const T* values, int size) {
    Lanes<T> highest{}, zero{};
    int at = 0;
    for (; at + kLanes<T> <= size; at += kLanes<T>)
        highest = max(highest, magnitude(load(values + at))), zero += load(values + at) * T(0);
    T peak = largest(highest), spoilt = sum(zero);
    for (; at < size; ++at) peak = std::max(peak, std::abs(values[at])), spoilt += values[at] * 0;
    return peak + spoilt;
}

// Of complex samples. As shares of their peak, the squares cannot overflow.
template <class T>
double rms_of(const T* values, int size, T peak) {
    Lanes<T> squares{};
    int at = 0;
    for (; at + kLanes<T> <= size; at += kLanes<T>) {
        const Lanes<T> shares = load(values + at) / peak;
        squares += shares * shares;
    }
    double energy = sum(squares);
    for (; at < size; ++at) energy += (values[at] / peak) * (values[at] / peak);
    return peak * std::sqrt(2 * energy / size);
}

}  // namespace

void cut_periods(const std::vector<const Sample*>& rows, const Indices& starts, int length,
                 double cycles, double frequency, Sample* out) {
    std::vector<Sample> within(length), turns(length);
    for (int t = 0; t < length; ++t) within[t] = phasor_back(frequency * t);
    for (std::size_t s = 0; s < starts.size(); ++s) {
        const Sample first = phasor_back(cycles + frequency * starts[s]);
        for (int t = 0; t < length; ++t) turns[t] = first * within[t];
        for (std::size_t r = 0; r < rows.size(); ++r) {
            const Sample* const from = rows[r] + starts[s];
            Sample* const to = out + (r * starts.size() + s) * length;
            for (int t = 0; t < length; ++t) to[t] = from[t] * turns[t];
        }
    }
}

int whole_cfo(const Sample* spectra, int count, int size, const Indices& frequency) {
    const int outside = size - (frequency.back() - frequency[0] + 1);
    if (outside <= 0) return 0;
    const std::vector<double> occupied =
        occupancy(bin_powers(spectra, count, size), int(frequency.size()), outside);
    if (occupied.empty()) return 0;
    const auto at = [&](int bin) { return occupied[(bin + 2 * size) % size]; };
    // By running sums over the runs of subcarriers, so that a shift costs little in a large FFT.
    std::vector<double> below(2 * size + 1);
    for (int bin = 0; bin < 2 * size; ++bin) below[bin + 1] = below[bin] + at(bin);
    std::vector<std::pair<int, int>> runs;  // each one's first bin, and its length
    for (const int bin : frequency) {
        if (runs.empty() || runs.back().first + runs.back().second != bin) runs.push_back({bin, 0});
        ++runs.back().second;
    }
    const auto within = [&](int shift) {
        double filled = 0;
        for (const auto& [bin, length] : runs) {
            const int first = (bin + shift + 2 * size) % size;
            filled += below[first + length] - below[first];
        }
        return filled;
    };
    double beyond = 0;
    for (int bin = 1; bin <= outside; ++bin) beyond += at(frequency.back() + bin);
    const double total = std::accumulate(occupied.begin(), occupied.end(), 0.0);
    const double unshifted = within(0) - beyond;
    double highest = unshifted;
    int best = 0;
    for (int step = 1; step < size; ++step) {
        beyond += at(frequency[0] + step - 1) - at(frequency.back() + step);
        const int shift = (step + size / 2) % size - size / 2;
        const double cost = kShiftCost * std::abs(shift);
        // No more can lie within the band than is not beyond it.
        if (total - 2 * beyond - cost <= highest) continue;
        const double score = within(shift) - beyond;
        if (score - cost <= highest) continue;
        highest = score - cost;
        best = score > unshifted + 1 && beyond < kMostBeyond * outside ? shift : 0;
    }
    return best;
}

template <class T>
Screened screen(const T* values, int count, int size) {
    Screened out{std::vector<Status>(count, Status::silent), {}};
    const auto row = [&](int k) { return values + std::size_t(k) * size; };
    Indices heard;
    std::vector<double> peaks, levels;
    for (int k = 0; k < count; ++k) {
        const double peak = peak_of(row(k), size);
        if (!(peak < kLargestSample)) {
            out.statuses[k] = Status::not_finite;
        } else if (peak > 1 / kLargestSample) {
            heard.push_back(k), peaks.push_back(peak);
        }
    }
    if (heard.empty()) return out;
    const double jammed = kLoudest * typical(peaks);
    for (std::size_t i = 0; i < heard.size(); ++i) {
        if (peaks[i] > jammed) {
            out.statuses[heard[i]] = Status::poor_fit;
        } else {
            out.live.push_back(heard[i]),
                levels.push_back(rms_of(row(heard[i]), size, T(peaks[i])));
        }
    }
    out.scale = typical(std::move(levels));
    return out;
}

template Screened screen(const float*, int, int);
template Screened screen(const double*, int, int);

}  // namespace blindmimo::ofdm
