#include "separate/tracker.h"

#include <stdexcept>

#include "separate/channel_fit.h"
#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

// A direction need only be good enough to start from. Twice as many found no more bursts.
constexpr int kPowerIterations = 2;
// Nats that ending a track must gain, so that it lives through a short segment that says little.
constexpr double kEndPrice = 10;

struct Segment {
    Span span;
    Matrix covariance;

    Segment(const Samples& samples, Span where) : span(where), covariance(scatter(samples, where)) {
        covariance.scale(1.0 / span.length());
        if (!std::isfinite(trace(covariance, covariance))) {
            throw std::invalid_argument(
                "the samples hold NaN or infinity, or overflow; zero bad values and scale the "
                "noise to 1");
        }
    }
};

struct LiveTrack {
    Track track;
    ChannelFit fit;
};
using LiveTracks = std::vector<LiveTrack>;

// Of the noise and the live tracks but one.
struct Model {
    Matrix precision;
    double determinant = 1;  // of the covariance

    Model(int antennas, const LiveTracks& live, const LiveTrack* left_out)
        : precision(antennas, 1) {
        for (const LiveTrack& one : live) {
            if (&one != left_out) determinant *= add_source(precision, one.track.channel);
        }
    }
};

struct Excess {
    double ratio;      // of the power that is seen to the model's
    Vector direction;  // with the model's power
};

// Where the covariance most exceeds the model, by power iteration from its best column.
Excess largest_excess(const Matrix& covariance, const Matrix& precision) {
    Excess best{0, Vector::zero()};
    for (int j = 0; j < covariance.size(); ++j) {
        const Vector& column = covariance.column(j);
        const double ratio = Beam(column, precision).sinr() / (column[j].real() + 1);
        if (ratio > best.ratio) best = {ratio, column};
    }
    if (best.ratio == 0) return best;
    Beam beam(best.direction, precision);
    for (int i = 0; i < kPowerIterations; ++i) {
        best.direction = covariance * beam.mvdr() * std::sqrt(beam.sinr());
        beam = Beam(best.direction, precision);
    }
    const double ratio = std::sqrt(beam.sinr());
    return {ratio, best.direction * (1 / ratio)};
}

struct Explanation {
    double cost;  // minus the log-likelihood, plus the births' prices
    std::vector<Vector> births;
};

// Adds each new burst that is worth its price.
Explanation explain(const Segment& segment, Model model) {
    Matrix& precision = model.precision;
    const int antennas = precision.size(), length = segment.span.length();
    const double misfit = std::log(model.determinant) + trace(precision, segment.covariance);
    Explanation result{length * misfit, {}};
    while (int(result.births.size()) < antennas) {
        const auto [ratio, direction] = largest_excess(segment.covariance, precision);
        const double evidence = ratio > 1 ? length * (ratio - 1 - std::log(ratio)) : 0;
        const double gain = evidence - price_of_burst(antennas, length);
        if (gain <= 0) break;
        result.cost -= gain;
        result.births.push_back(direction * std::sqrt(ratio - 1));
        add_source(precision, result.births.back());
    }
    return result;
}

// Moves tracks to `ended`, one at a time, while that explains the segment better. Then adds the
// births.
void update_tracks(const Segment& segment, LiveTracks& live, Crowd& ended) {
    const int antennas = segment.covariance.size();
    Explanation best = explain(segment, Model(antennas, live, nullptr));
    for (;;) {
        auto ending = live.end();
        best.cost -= kEndPrice;
        for (auto one = live.begin(); one != live.end(); ++one) {
            Explanation without = explain(segment, Model(antennas, live, &*one));
            if (without.cost < best.cost) best = std::move(without), ending = one;
        }
        if (ending == live.end()) break;
        ended.push_back(ending->track);
        live.erase(ending);
    }
    for (const Vector& channel : best.births) {
        live.push_back({{segment.span, channel}, ChannelFit(antennas)});
    }
}

// Extends each track through the segment, and adds what that tells of its channel.
void learn(const Segment& segment, LiveTracks& live) {
    const int length = segment.span.length();
    for (LiveTrack& one : live) {
        const Model others(segment.covariance.size(), live, &one);
        const Beam beam(one.track.channel, others.precision);
        one.fit.add(length, others.precision, beam,
                    segment.covariance * beam.mmse() * double(length));
        one.track = {{one.track.span.start, segment.span.end}, one.fit.solve(one.track.channel)};
    }
}

}  // namespace

bool is_busy(const Samples& samples, Span segment) {
    return !explain(Segment(samples, segment), Model(samples.antennas, {}, nullptr)).births.empty();
}

Crowd track_bursts(const Samples& samples, const std::vector<Span>& segments) {
    Crowd crowd;
    LiveTracks live;
    for (const Span span : segments) {
        const Segment segment(samples, span);
        update_tracks(segment, live, crowd);
        learn(segment, live);
    }
    for (const LiveTrack& one : live) crowd.push_back(one.track);
    return crowd;
}

}  // namespace blindmimo::separation
