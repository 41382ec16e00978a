#include "ofdm/smoothing.h"

#include <cmath>
#include <numeric>

#include "simd/lanes.h"

namespace blindmimo::ofdm {
namespace {

using Complex = std::complex<double>;
using Doubles = Lanes<double>;
constexpr int kDoubles = kLanes<double>;

constexpr int kSegment = 64;  // bins that are smoothed together
constexpr int kOverlap = 8;   // bins on each side, as the smoother is poor at its ends
constexpr int kLags = kSegment + kOverlap;
// The least and greatest factor by which one step changes a tap's power.
constexpr double kLeastLearning = 0.2, kMostLearning = 10;
constexpr double kBlur = 0.12;  // of the resolution in delay

// Factors that share one logarithm. So few cannot overflow.
constexpr int kProduct = 8;

constexpr int kHalf = kDelays / 2 + 8;  // the delays from 0 to a half, in whole vectors

// exp(2 pi j lag delay / kDelays). Negative delays mirror those that it holds.
struct Fourier {
    alignas(64) double cosine[kLags][kHalf], sine[kLags][kHalf];

    Fourier() {
        for (int lag = 0; lag < kLags; ++lag) {
            for (int d = 0; d < kHalf; ++d) {
                cosine[lag][d] = std::cos(2 * M_PI * lag * d / kDelays);
                sine[lag][d] = std::sin(2 * M_PI * lag * d / kDelays);
            }
        }
    }
};

const Fourier& fourier() {
    static const Fourier table;
    return table;
}

// Of subcarriers that are each of `lags` bins apart.
void correlate(const double* profile, int lags, Complex* correlation) {
    alignas(64) double even[kHalf]{profile[0]}, odd[kHalf]{};
    even[kDelays / 2] = profile[kDelays / 2];
    for (int d = 1; d < kDelays / 2; ++d)
        even[d] = profile[d] + profile[kDelays - d], odd[d] = profile[d] - profile[kDelays - d];
    const Fourier& table = fourier();
    for (int lag = 0; lag < lags; ++lag) {
        Doubles re{}, im{};
        for (int d = 0; d < kHalf; d += kDoubles) {
            re += load(even + d) * load(table.cosine[lag] + d);
            im -= load(odd + d) * load(table.sine[lag] + d);
        }
        correlation[lag] = {sum(re), sum(im)};
    }
}

// The way back: the power at each delay.
void spectrum(const Complex* sums, int lags, double* power) {
    const Fourier& table = fourier();
    alignas(64) double even[kHalf], odd[kHalf]{};
    std::fill_n(even, kHalf, sums[0].real() / 2);
    for (int lag = 1; lag < lags; ++lag) {
        const double re = sums[lag].real(), im = sums[lag].imag();
        for (int d = 0; d < kHalf; ++d)
            even[d] += re * table.cosine[lag][d], odd[d] += im * table.sine[lag][d];
    }
    for (int d = 0; d <= kDelays / 2; ++d) power[d] = 2 * (even[d] - odd[d]);
    for (int d = 1; d < kDelays / 2; ++d) power[kDelays - d] = 2 * (even[d] + odd[d]);
}

// The lower triangle of a Hermitian matrix.
struct Hermitian {
    alignas(64) double re[kLags][kLags], im[kLags][kLags];

    Complex operator()(int i, int j) const { return {re[i][j], im[i][j]}; }

    // Becomes minus its inverse, by the sweep operator. Returns the pivots.
    std::array<double, kLags> sweep(int size) {
        std::array<double, kLags> pivots;
        alignas(64) double column_re[kLags]{}, column_im[kLags]{};
        for (int p = 0; p < size; ++p) {
            for (int j = 0; j < p; j += kDoubles)
                store(column_re + j, load(re[p] + j)), store(column_im + j, -load(im[p] + j));
            for (int i = p; i < size; ++i) column_re[i] = re[i][p], column_im[i] = im[i][p];
            const double gain = 1 / (pivots[p] = std::max(re[p][p], 1e-15));
            // With this, the one update also leaves the pivot's row and column over the pivot.
            column_re[p] = pivots[p] - 1, column_im[p] = 0;
            for (int j = 0; j < size; j += kDoubles) {
                const Doubles x = load(column_re + j) * gain, y = load(column_im + j) * gain;
                for (int i = j; i < size; ++i) {
                    store(re[i] + j, load(re[i] + j) - column_re[i] * x - column_im[i] * y);
                    store(im[i] + j, load(im[i] + j) - column_im[i] * x + column_re[i] * y);
                }
            }
            re[p][p] = -gain, im[p][p] = 0;
        }
        return pivots;
    }
};

// What a profile is learnt from, summed over the pairs of subcarriers at each lag.
struct LagSums {
    Complex seen[kLags]{}, expected[kLags]{};
    int count = 0;  // of the lags that occur; 0 if nothing is to be learnt
};

// Overlapping runs of subcarriers. Each is used for those from `first` to before `end`.
struct Segment {
    Indices tones, bins;
    int first, end;

    bool is_used(int i) const { return first <= i && i < end; }
};

std::vector<Segment> segments(const Indices& frequency, const Indices& tones) {
    Indices bins;
    for (const int tone : tones) bins.push_back(frequency[tone]);
    const auto find = [&](int bin) {
        return int(std::lower_bound(bins.begin(), bins.end(), bin) - bins.begin());
    };
    std::vector<Segment> all;
    for (int done = 0, count = int(bins.size()); done < count;) {
        const int low = find(bins[done] - kOverlap), high = find(bins[low] + kLags);
        const bool goes_on = high < count && bins[high] - bins[high - 1] <= kOverlap;
        const int end = goes_on ? find(bins[high] - kOverlap) : high;
        all.push_back({{tones.begin() + low, tones.begin() + high},
                       {bins.begin() + low, bins.begin() + high},
                       done - low,
                       end - low});
        done = end;
    }
    return all;
}

// One transmitter's channel on one segment. `prior` is its correlation at each lag.
void smooth_segment(const Segment& segment, int tx, const Complex* prior,
                    const Table<Sample>& estimates, const Table<double>& variance, Smoothed& out,
                    LagSums& sums) {
    const Indices &tones = segment.tones, &bins = segment.bins;
    const int size = int(tones.size()), n_rx = estimates.shape[1];
    Hermitian matrix;
    for (int i = 0; i < size; ++i) {
        const int last = i / kDoubles * kDoubles;
        store(matrix.re[i] + last, Doubles{}), store(matrix.im[i] + last, Doubles{});
        for (int j = 0; j <= i; ++j) {
            const Complex entry = prior[bins[i] - bins[j]];
            matrix.re[i][j] = entry.real(), matrix.im[i][j] = entry.imag();
        }
        matrix.re[i][i] += variance(tones[i], tx);
    }
    const std::array<double, kLags> pivots = matrix.sweep(size);
    for (int first = 0; sums.count && first < size; first += kProduct) {
        double product = 1;
        for (int i = first; i < std::min(first + kProduct, size); ++i)
            product *= pivots[i] / variance(tones[i], tx);
        out.complexity += std::log(product) * (segment.end - segment.first) / size;
    }
    for (int i = 0; i < size; ++i) {
        for (int j = 0; sums.count && j <= i; ++j) sums.expected[bins[i] - bins[j]] -= matrix(i, j);
        const double noise = variance(tones[i], tx);
        if (segment.is_used(i))
            out.uncertainty[tones[i]] += std::max(noise + noise * noise * matrix.re[i][i], 0.0);
    }
    for (int r = 0; r < n_rx; ++r) {
        // The weights are the precision times the estimates, and lie at their bins.
        alignas(64) double own_re[kLags]{}, own_im[kLags]{}, re[kLags]{}, im[kLags]{};
        for (int i = 0; i < size; ++i) {
            const Sample own = estimates(tones[i], r, tx);
            own_re[i] = own.real(), own_im[i] = own.imag();
        }
        alignas(64) double weights_re[2 * kLags]{}, weights_im[2 * kLags]{};
        for (int i = size - 1; i >= 0; --i) {
            Doubles along_re{}, along_im{};
            for (int j = 0; j < i; j += kDoubles) {
                const auto is_below = lane_index<double>() < double(i - j);
                const Doubles x = is_below ? load(matrix.re[i] + j) : Doubles{};
                const Doubles y = is_below ? load(matrix.im[i] + j) : Doubles{};
                along_re += x * load(own_re + j) - y * load(own_im + j);
                along_im += x * load(own_im + j) + y * load(own_re + j);
                store(re + j, load(re + j) + x * own_re[i] + y * own_im[i]);
                store(im + j, load(im + j) + x * own_im[i] - y * own_re[i]);
            }
            const Complex own(own_re[i], own_im[i]);
            const Complex weight =
                -Complex(re[i] + sum(along_re), im[i] + sum(along_im)) - matrix.re[i][i] * own;
            weights_re[bins[i] - bins[0]] = weight.real();
            weights_im[bins[i] - bins[0]] = weight.imag();
            if (segment.is_used(i))
                out.channel(tones[i], r, tx) = Sample(own - variance(tones[i], tx) * weight);
        }
        for (int lag = 0, span = bins.back() - bins[0] + 1; sums.count && lag < span; ++lag) {
            Doubles seen_re{}, seen_im{};
            for (int j = 0; j < span - lag; j += kDoubles) {
                const Doubles x = load(weights_re + j + lag), y = load(weights_im + j + lag);
                seen_re += x * load(weights_re + j) + y * load(weights_im + j);
                seen_im += y * load(weights_re + j) - x * load(weights_im + j);
            }
            sums.seen[lag] += Complex(sum(seen_re), sum(seen_im)) / double(n_rx);
        }
    }
}

// One step of the fixed point. Blurring and a floor keep it open to taps that it has not seen yet.
void learn(const double* profile, const LagSums& sums, int tones, double* learnt) {
    double seen[kDelays], expected[kDelays], wrapped[3 * kDelays];
    spectrum(sums.seen, sums.count, seen);
    spectrum(sums.expected, sums.count, expected);
    double power = 0;
    for (int d = 0; d < kDelays; ++d) {
        const double factor = seen[d] / std::max(expected[d], 1e-200);
        power += wrapped[d] = wrapped[d + kDelays] = wrapped[d + 2 * kDelays] =
            profile[d] * std::clamp(factor, kLeastLearning, kMostLearning);
    }
    const double width = kBlur * kDelays / std::min(tones, kSegment);
    const int reach = int(4 * width + 0.5);
    double total = 0;
    std::fill_n(learnt, kDelays, 0);
    for (int shift = -reach; shift <= reach; ++shift) {
        const double weight = std::exp(-shift * shift / (2 * width * width));
        for (int d = 0; d < kDelays; ++d) learnt[d] += weight * wrapped[kDelays + d + shift];
        total += weight;
    }
    for (int d = 0; d < kDelays; ++d)
        learnt[d] = learnt[d] * (1 / total) + (1e-7 * power / kDelays + 1e-14);
}

}  // namespace

Smoothed smooth_channel(const Indices& frequency, const Indices& tones,
                        const Table<Sample>& estimates, const Table<double>& variance,
                        const Table<double>& profile, bool learns) {
    const auto [count, n_rx, n_tx] = estimates.shape;
    Smoothed out{{count, n_rx, n_tx}, std::vector<float>(count), {n_tx, kDelays}};
    const std::vector<Segment> parts = segments(frequency, tones);
    const int lags = std::min(frequency[tones.back()] - frequency[tones[0]] + 1, kLags);
    for (int tx = 0; tx < n_tx; ++tx) {
        Complex prior[kLags];
        correlate(&profile(tx), lags, prior);
        LagSums sums;
        sums.count = learns ? lags : 0;
        for (const Segment& part : parts)
            smooth_segment(part, tx, prior, estimates, variance, out, sums);
        if (learns) learn(&profile(tx), sums, int(tones.size()), &out.profile(tx));
    }
    return out;
}

// A Kalman filter for each strength of the walk gives its likelihood, and the best runs backwards.
double smooth_phase(std::vector<double>& radians, double variance) {
    constexpr int kWalks = 16;
    constexpr double kWeakest = 1e-7, kStronger = 2.512;  // square radians a symbol, up to 0.1
    const int count = int(radians.size());
    if (count < 3) return 0;
    const double middle = (count - 1) / 2.0;
    const double mean = std::accumulate(radians.begin(), radians.end(), 0.0) / count;
    double slope = 0;
    for (int t = 0; t < count; ++t) slope += radians[t] * (t - middle);
    slope /= count * (double(count) * count - 1) / 12;
    for (int t = 0; t < count; ++t) radians[t] -= mean + slope * (t - middle);

    // Variances are over that of a measurement.
    double walk[kWalks], state[kWalks], doubt[kWalks], product[kWalks];
    double nats[kWalks]{}, misfit[kWalks]{};
    for (int w = 0; w < kWalks; ++w) {
        walk[w] = w ? walk[w - 1] * kStronger : kWeakest / variance;
        state[w] = radians[0], doubt[w] = product[w] = 1;
    }
    for (int t = 1; t < count; ++t) {
        for (int w = 0; w < kWalks; ++w) {
            const double spread = doubt[w] + walk[w] + 1, error = radians[t] - state[w];
            const double share = 1 / spread;
            misfit[w] += error * error * share, product[w] *= spread;
            doubt[w] = 1 - share, state[w] += doubt[w] * error;
        }
        for (int w = 0; (t % kProduct == 0 || t == count - 1) && w < kWalks; ++w)
            nats[w] += std::log(product[w]), product[w] = 1;
    }
    int best = 0;
    for (int w = 1; w < kWalks; ++w) {
        if (nats[w] + misfit[w] / variance < nats[best] + misfit[best] / variance) best = w;
    }
    std::vector<double> doubts(count, 1);
    for (int t = 1; t < count; ++t) {
        doubts[t] = 1 - 1 / (doubts[t - 1] + walk[best] + 1);
        radians[t] = radians[t - 1] + doubts[t] * (radians[t] - radians[t - 1]);
    }
    for (int t = count - 2; t >= 0; --t)
        radians[t] += doubts[t] / (doubts[t] + walk[best]) * (radians[t + 1] - radians[t]);
    for (int t = 0; t < count; ++t) radians[t] += mean + slope * (t - middle);
    return (nats[best] - std::log(count)) / 2;
}

}  // namespace blindmimo::ofdm
