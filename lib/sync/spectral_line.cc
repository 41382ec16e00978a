#include "sync/spectral_line.h"

#include <numeric>

#include "simd/row_ops.h"
#include "simd/spectrum.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

using Cells = std::vector<Complex>;

constexpr int kHalfSpans[] = {24, 6, 2};  // cells, of the triangular averages
// A shorter average can slip, so it must leave at most this share of the longer one's error.
constexpr double kWorthShortening = 0.85;

// A Newton step on the periodogram, in radians a cell. It takes out the bias of interpolation.
double frequency_error(const Cells& cells) {
    Complex sum, first, second;
    for (int k = 0; k < int(cells.size()); ++k) {
        sum += cells[k];
        first += cells[k] * double(k);
        second += cells[k] * (double(k) * k);
    }
    const double bend = (second * conj(sum)).real() - norm(first);
    const double most = 1.0 / double(cells.size());  // the interpolation is closer than this
    return bend > 0 ? std::clamp((first * conj(sum)).imag() / bend, -most, most) : 0;
}

// The weighted sum of the cells around each, without its own.
Cells neighbours(const Cells& cells, int half_span) {
    Cells sums(cells.size());
    for (int lag = 1; lag < half_span; ++lag) {
        const double weight = 1 - double(lag) / half_span;
        for (int k = lag; k < int(cells.size()); ++k) {
            sums[k] += weight * cells[k - lag];
            sums[k - lag] += weight * cells[k];
        }
    }
    return sums;
}

// What the cells lose by taking the phases of `predicted`.
double prediction_error(const Cells& cells, const Cells& predicted) {
    double error = 0;
    for (std::size_t k = 0; k < cells.size(); ++k) {
        error += std::sqrt(norm(cells[k])) -
                 (cells[k] * conj(predicted[k])).real() / std::sqrt(norm(predicted[k]) + 1e-200);
    }
    return error;
}

// Each cell's unwrapped phase, from the average that best predicts it from the others.
std::vector<double> smoothed_radians(const Cells& cells) {
    const Complex sum = std::accumulate(cells.begin(), cells.end(), Complex());
    Cells best;
    for (const Complex cell : cells) best.push_back(sum - cell);
    double least = prediction_error(cells, best);
    for (const int half_span : kHalfSpans) {
        Cells predicted = neighbours(cells, half_span);
        if (const double error = prediction_error(cells, predicted);
            error < kWorthShortening * least) {
            least = error;
            best = std::move(predicted);
        }
    }
    std::vector<double> radians;
    double phase = std::arg(sum);
    for (std::size_t k = 0; k < cells.size(); ++k) {
        if (const Complex average = best[k] + cells[k]; average != 0.0)
            phase += std::remainder(std::arg(average) - phase, 2 * M_PI);
        radians.push_back(phase);
    }
    return radians;
}

}  // namespace

SpectralLine follow_line(Samples stream, int cell, double widest) {
    const int count = stream.count(), last = (count - 1) / cell;
    const Eigen::ArrayXf power = periodogram(stream);
    Eigen::ArrayXf allowed = power;
    const int size = int(power.size()), reach = int(widest * size);
    if (2 * reach + 1 < size) allowed.segment(reach + 1, size - 2 * reach - 1) = 0;
    double frequency = peak_frequency(power, highest_bin(allowed));

    rotate(stream, cfo_phasors({frequency}, 0, count), true);
    Cells cells(last + 1);
    for (int t = 0; t < count; ++t) cells[t / cell] += Complex(stream[0][t], stream[1][t]);
    const double error = frequency_error(cells);
    for (int k = 0; k <= last; ++k) cells[k] *= std::polar(1.0, -error * (k + 0.5 - 0.5 / cell));
    frequency += error / cell;

    const std::vector<double> radians = smoothed_radians(cells);
    Eigen::ArrayXd cycles(count);
    for (int t = 0; t < count; ++t) {
        const double place = std::clamp((t + 0.5) / cell - 0.5, 0.0, double(last));
        const int k = int(place);
        const double wander =
            radians[k] + (place - k) * (radians[std::min(k + 1, last)] - radians[k]);
        cycles[t] = (frequency * t + wander) / (2 * M_PI);
    }
    const double peak = norm(std::accumulate(cells.begin(), cells.end(), Complex()));
    const double mean = energy(stream[0], count) + energy(stream[1], count) + 1e-30;
    return {frequency / (2 * M_PI), peak / mean, cycles};
}

}  // namespace blindmimo
