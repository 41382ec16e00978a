#include "separate/refine.h"

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

constexpr double kReach = 48;
constexpr double kGate = 1e9;
constexpr double kMergeFits = 2;
constexpr double kJoinPrice = 30;
constexpr double kJoinSlack = .4;
constexpr double kJoinSlackAll = 0;
constexpr double kMostAgainst = 1;
constexpr double kMostFor = 3;
constexpr double kMergePrice = 10;
constexpr double kMergeSlack = 0.4;

// The squared distance between two tracks' directions, in units of what their errors allow.
double distance(const Track& a, const Track& b) {
    const int antennas = a.error.size();
    const auto allowance = [&](const Track& track) {
        return (kMergePrice + antennas + kMergeSlack * std::min(a.span.length(), b.span.length())) /
               dot(track.channel, track.channel).real();
    };
    Matrix precision(antennas, 0);
    precision.add(a.error, allowance(a));
    precision.add(b.error, allowance(b));
    precision.invert();
    const Vector x = a.channel * (1 / std::sqrt(dot(a.channel, a.channel).real()));
    const Vector y = b.channel * (1 / std::sqrt(dot(b.channel, b.channel).real()));
    const Vector px = precision * x;
    const double xx = dot(x, px).real(), yy = dot(y, precision * y).real();
    return (xx * yy - std::norm(dot(y, px))) / std::min(xx, yy);
}

}  // namespace

double refit(const Samples& samples, const Crowd& crowd, Track& track) {
    ChannelFit fit(samples.antennas);
    std::vector<Sample> waveform(track.span.length());
    double evidence = 0;
    for_each_stretch(crowd, track, track.span, [&](Span stretch, const Matrix& precision) {
        const Vector matched = precision * track.channel;
        const double variance = 1 / (1 + dot(track.channel, matched).real());
        const Vector weights = matched * variance;
        combine(samples, stretch, weights, waveform.data());
        const Vector correlation = correlate(samples, stretch, waveform.data());
        const double energy = dot(weights, correlation).real();
        fit.add(precision, stretch.length(), correlation, energy + stretch.length() * variance);
        evidence += energy / variance + stretch.length() * std::log(variance);
    });
    fit.update(track);
    return evidence;
}

void place_edges(const Samples& samples, const Crowd& crowd, Track& track) {
    const Span range = widened(track.span, kReach, samples.count);
    std::vector<Sample> output(range.length());
    float run = 0, best = 0;
    int run_start = range.start;
    Span best_span{range.start, range.start};
    const float low = -kMostAgainst, high = kMostFor;
    for_each_stretch(crowd, track, range, [&](Span stretch, const Matrix& precision) {
        const Vector matched = precision * track.channel;
        const double sinr = dot(track.channel, matched).real();
        const float offset = std::log(float(1 + sinr));
        combine(samples, stretch, matched * (1 / std::sqrt(1 + sinr)), output.data());
        for (int t = stretch.start; t < stretch.end; ++t) {
            const Sample u = output[t - stretch.start];
            run += std::clamp(u.real() * u.real() + u.imag() * u.imag() - offset, low, high);
            if (run <= 0) run = 0, run_start = t + 1;
            if (run > best) best = run, best_span = {run_start, t + 1};
        }
    });
    track.span = best_span;
}

void merge_fragments(const Samples& samples, Crowd& crowd) {
    std::sort(crowd.begin(), crowd.end(),
              [](const Track& a, const Track& b) { return a.span.start < b.span.start; });
    for (std::size_t i = 0; i < crowd.size(); ++i) {
        for (std::size_t j = i + 1; j < crowd.size(); ++j) {
            Track &a = crowd[i], &b = crowd[j];
            if (b.span.start > a.span.end + kLongestPause) break;
            if (!(distance(a, b) < kGate)) continue;
            const Track first = a, second = b;
            double apart = refit(samples, crowd, b);
            b.span = {0, 0};
            apart += refit(samples, crowd, a);
            const auto doubt = [](const Track& t) {
                return trace(t.error, Matrix(t.error.size(), 1)) / dot(t.channel, t.channel).real();
            };
            if (doubt(second) < doubt(first)) a.channel = second.channel;
            a.span.end = std::max(first.span.end, second.span.end);
            double joined = 0;
            for (int k = 0; k < kMergeFits; ++k) joined = refit(samples, crowd, a);
            if (joined < apart - kJoinPrice -
                             kJoinSlack * std::min(first.span.length(), second.span.length()) -
                             kJoinSlackAll * a.span.length()) {
                a = first, b = second;
                continue;
            }
            crowd.erase(crowd.begin() + j);
            j = i;
        }
    }
}

}  // namespace blindmimo::separation
