// Max-log LLRs from the joint detector.
#include "blindmimo/checkpoint.h"
#include "detect/lane_channel.h"

namespace blindmimo {
namespace {

constexpr float kFar = SphereDecoder<float>::kFar;

// For each bit of one transmitter's label and each value of it, the least distance so far.
class BitMetrics {
public:
    explicit BitMetrics(int bits) : bits_(bits) {
        for (int b = 0; b < bits; ++b) least_[b][0] = least_[b][1] = splat(kFar);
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

    // `priors` is null, or in units of distance.
    void write(const Floats* priors, float scale, int lanes, int stride, float* out) const {
        for (int b = 0; b < bits_; ++b) {
            Floats llr = scale * (least_[b][0] - least_[b][1] - (priors ? priors[b] : Floats{}));
            llr = magnitude(llr) < kFar ? llr : Floats{};  // after an overflow
            for (int i = 0; i < lanes; ++i) out[i * stride + bits_ - 1 - b] = llr[i];
        }
    }

private:
    int bits_;
    Floats least_[kMaxBits][2];
};

}  // namespace

// Each point of one transmitter is tried in all lanes at once, and the other transmitters are
// searched under it. The label is then the same in every lane, whatever the labelling is.
bool Detector::llrs(const Channel& channel, double noise_var, float* out) const {
    const int count = samples_.count(), rows = samples_.rows(), stride = model_.bits();
    Pacer pacer;
    bool exact = true;
    for (int tx = 0; tx < model_.transmitters; ++tx) {
        const Constellation& c = model_[tx];
        LaneChannel others(*this, channel, noise_var, tx);
        for (int at = 0; at < count; at += kLanes<float>) {
            Floats vector[kMaxSources], in_phase[kMaxSources], quadrature[kMaxSources];
            others.move_to(at, vector);
            others.column(tx * model_.width(), in_phase);
            others.column((tx + 1) * model_.width() - 1, quadrature);
            BitMetrics metrics(c.bits());
            for (int point = 0; point < c.size(); ++point) {
                const float re = c.points[point].real(), im = c.points[point].imag();
                Floats target[kMaxSources];
                for (int r = 0; r < rows; ++r)
                    target[r] = vector[r] - re * in_phase[r] - im * quadrature[r];
                const Floats fixed = others.aim(target) + others.search.prior_cost(tx, point);
                const Floats radius = metrics.to_beat(c.labels[point]) - fixed;
                Floats nearest = splat(kFar);
                auto leaves = [&](const Floats*, Floats distance) {
                    nearest = min(nearest, distance);
                    return min(nearest, radius);
                };
                const int nodes = others.search.run(target, node_limit_, leaves, radius);
                exact &= nodes < node_limit_;
                pacer.count(nodes);
                metrics.enter(c.labels[point], nearest + fixed);
            }
            metrics.write(priors_ ? others.search.priors[tx] : nullptr, 0.5 / noise_var,
                          std::min(kLanes<float>, count - at), stride,
                          out + (std::ptrdiff_t(tx) * count + at) * stride);
        }
    }
    return exact;
}

}  // namespace blindmimo
