#include "separate/tracker.h"

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

constexpr double kPowerIterations = 4;
constexpr double kDeathPrice = 10;
constexpr double kTrackSlack = 0.4;
constexpr double kTrackPrice = 6;

struct LiveTrack {
    Track track;
    ChannelFit fit;
    bool is_on = true;
};

struct Segment {
    Span span;
    Matrix covariance;

    Segment(const Samples& samples, Span where) : span(where), covariance(scatter(samples, where)) {
        covariance.scale(1.0 / span.length());
    }
};

struct Explanation {
    double cost;
    std::vector<Vector> births;
};

// The covariance of the noise and the tracks that are on.
Matrix model_of(const std::vector<LiveTrack>& live, int antennas) {
    Matrix model(antennas, 1);
    for (const LiveTrack& one : live) {
        if (!one.is_on) continue;
        model.add_outer(one.track.channel);
    }
    return model;
}

struct Excess {
    double ratio;    // of the power that is seen to the model's
    Vector channel;  // with unit power over the model's
};

// The direction in which the covariance most exceeds the model, by power iteration.
Excess largest_excess(const Matrix& covariance, const Matrix& precision) {
    Excess best{0, Vector::zero()};
    for (int j = 0; j < covariance.size(); ++j) {
        const Vector& column = covariance.column(j);
        const double ratio = dot(column, precision * column).real() / (column[j].real() + 1);
        if (ratio > best.ratio) best = {ratio, column};
    }
    if (!(best.ratio > 0)) return best;
    Vector weights = precision * best.channel;
    double norm = dot(best.channel, weights).real();
    for (int i = 0; i < kPowerIterations; ++i) {
        best.channel = covariance * weights * (1 / std::sqrt(norm));
        weights = precision * best.channel;
        norm = dot(best.channel, weights).real();
    }
    return {std::sqrt(norm), best.channel * (1 / std::sqrt(norm))};
}

// Minus the log-likelihood under the model, with each new burst that is worth its price.
Explanation explain(const Segment& segment, Matrix precision) {
    const int antennas = precision.size(), length = segment.span.length();
    const double determinant = precision.invert();
    Explanation result{length * (std::log(determinant) + trace(precision, segment.covariance)), {}};
    const double price = kTrackPrice + kPriceEach * antennas + kTrackSlack * length;
    while (int(result.births.size()) < antennas) {
        const auto [ratio, channel] = largest_excess(segment.covariance, precision);
        if (!(ratio > 1)) break;
        const double gain = length * (ratio - 1 - std::log(ratio)) - price;
        if (!(gain > 0)) break;
        result.cost -= gain;
        result.births.push_back(channel * std::sqrt(ratio - 1));
        precision.add_outer(precision * channel, 1 / ratio - 1);
    }
    return result;
}

// Turns tracks off, one at a time, while that explains the segment better. Returns the births.
std::vector<Vector> choose_tracks(const Segment& segment, std::vector<LiveTrack>& live) {
    const int antennas = segment.covariance.size();
    Explanation best = explain(segment, model_of(live, antennas));
    for (;;) {
        LiveTrack* ended = nullptr;
        best.cost -= kDeathPrice;
        for (LiveTrack& one : live) {
            if (!one.is_on) continue;
            one.is_on = false;
            Explanation without = explain(segment, model_of(live, antennas));
            one.is_on = true;
            if (without.cost < best.cost) best = std::move(without), ended = &one;
        }
        if (!ended) return best.births;
        ended->is_on = false;
    }
}

// Extends each track through the segment, and adds what that tells of its channel.
void learn(const Segment& segment, std::vector<LiveTrack>& live) {
    const int length = segment.span.length();
    for (LiveTrack& one : live) {
        one.is_on = false;
        const Matrix precision = inverse(model_of(live, segment.covariance.size()));
        one.is_on = true;
        const Vector matched = precision * one.track.channel;
        const double variance = 1 / (1 + dot(one.track.channel, matched).real());
        const Vector weights = matched * variance, correlation = segment.covariance * weights;
        one.fit.add(precision, length, correlation * double(length),
                    length * (dot(weights, correlation).real() + variance));
        one.fit.update(one.track);
        one.track.span.end = segment.span.end;
    }
}

}  // namespace

bool is_busy(const Samples& samples, Span span) {
    return !explain(Segment(samples, span), Matrix(samples.antennas, 1)).births.empty();
}

Crowd track_bursts(const Samples& samples, const std::vector<Span>& segments) {
    Crowd crowd;
    std::vector<LiveTrack> live;
    for (const Span span : segments) {
        const Segment segment(samples, span);
        const std::vector<Vector> births = choose_tracks(segment, live);
        for (const LiveTrack& one : live) {
            if (!one.is_on) crowd.push_back(one.track);
        }
        live.erase(std::remove_if(live.begin(), live.end(), [](auto& one) { return !one.is_on; }),
                   live.end());
        for (const Vector& channel : births) {
            live.push_back(
                {{span, channel, Matrix(samples.antennas, 0)}, ChannelFit(samples.antennas)});
        }
        learn(segment, live);
    }
    for (const LiveTrack& one : live) crowd.push_back(one.track);
    return crowd;
}

}  // namespace blindmimo::separation
