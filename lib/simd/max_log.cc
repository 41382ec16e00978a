#include "simd/max_log.h"

#include "blindmimo/checkpoint.h"
#include "simd/lane_channel.h"

namespace blindmimo {
namespace {

constexpr int kMostBits = 8;

// For each bit of one transmitter's label and each value of it, the least distance so far.
class Contest {
public:
    explicit Contest(int bits) : bits_(bits) {
        for (int b = 0; b < bits; ++b) least_[b][0] = least_[b][1] = splat(LaneSearch::kFar);
    }

    // A point farther than this changes nothing.
    Floats to_beat(int label) const {
        Floats worst{};
        for (int b = 0; b < bits_; ++b) worst = max(worst, least_[b][label >> b & 1]);
        return worst;
    }

    void enter(int label, Floats distance) {
        for (int b = 0; b < bits_; ++b) {
            least_[b][label >> b & 1] = min(distance, least_[b][label >> b & 1]);
        }
    }

    void write(int lanes, float* out) const {
        for (int b = 0; b < bits_; ++b) {
            Floats ratio = 0.5f * (least_[b][0] - least_[b][1]);
            ratio = magnitude(ratio) < LaneSearch::kFar ? ratio : Floats{};  // after an overflow
            for (int i = 0; i < lanes; ++i) out[(i + 1) * bits_ - 1 - b] = ratio[i];
        }
    }

private:
    int bits_;
    Floats least_[kMostBits][2];
};

}  // namespace

// Each point of one transmitter is tried in all lanes at once, and the other transmitters are
// searched under it. The label is then the same in every lane, whatever the labelling is.
bool max_log_bits(const Samples& samples, const Mat& channel, const Samples* turns,
                  const Model& model, const std::uint8_t* labels, int node_limit, float* bits) {
    const int count = samples.count(), n = model.sources;
    const int q_levels = model.axes() == 2 ? model.levels : 1, points = model.levels * q_levels;
    const int label_bits = __builtin_ctz(points);
    Pacer pacer;
    bool exact = true;
    for (int tx = 0; tx < model.transmitters(); ++tx) {
        LaneChannel others(channel, turns, model, tx);
        for (int at = 0; at < count; at += kLanes<float>) {
            Floats vector[kMaxSources], in_phase[kMaxSources], quadrature[kMaxSources];
            load_samples(samples, at, vector);
            others.move_to(at);
            others.column(tx * model.width(), in_phase);
            others.column((tx + 1) * model.width() - 1, quadrature);
            LaneSearch search(others, model.levels);
            Contest contest(label_bits);
            for (int point = 0; point < points; ++point) {
                const float re = 2 * (point / q_levels) - model.peak();
                const float im = 2 * (point % q_levels) + 1 - q_levels;
                Floats rest[kMaxSources], target[kMaxSources];
                for (int r = 0; r < n; ++r)
                    rest[r] = vector[r] - re * in_phase[r] - im * quadrature[r];
                const Floats outside = others.aim(rest, target);
                const Floats radius = contest.to_beat(labels[point]) - outside;
                Floats nearest = others.rows() ? splat(LaneSearch::kFar) : Floats{};
                auto leaves = [&](const Floats*, Floats distance) {
                    nearest = min(nearest, distance);
                    return min(nearest, radius);
                };
                const int nodes =
                    others.rows() ? search.run(target, node_limit, leaves, radius) : 0;
                exact &= nodes < node_limit;
                pacer.count(nodes);
                contest.enter(labels[point], nearest + outside);
            }
            contest.write(std::min(kLanes<float>, count - at),
                          bits + (std::ptrdiff_t(tx) * count + at) * label_bits);
        }
    }
    return exact;
}

}  // namespace blindmimo
