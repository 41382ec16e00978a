// The posterior of two 16QAM streams on an ill-conditioned channel, where a sphere decoder would
// visit every point of the first. Given that point, the second stream's I and Q are independent,
// and each has only two likely levels.
#pragma once

#include "detect/spread.h"

namespace blindmimo {

class QamPair {
public:
    static constexpr int kLevels = 4, kPoints = kLevels * kLevels, kDepth = 4;

    static bool suits(const Model& model) {
        return model.transmitters == 2 && model.levels() == kLevels && model[0].is_complex;
    }

    // Of a tree in pairs: the first stream is in doubt, and a third level of the second is not.
    static bool pays(const Tree& tree, double noise_var) {
        const double first = tree.lower(0, 0), second = tree.lower(2, 2);
        return first * first < 4 * noise_var && 2 * second * second > kNatsKept * noise_var;
    }

    QamPair(const SphereDecoder<float>& search, const Floats* target)
        : gain_(search.lower(2, 2)), nearest_(kDepth) {
        const Floats reciprocal = 1.f / gain_;
        for (int point = 0; point < kPoints; ++point) {
            Candidate& c = candidates_[point];
            c.path[0] = splat(float(2 * (point / kLevels) + 1 - kLevels));
            c.path[1] = splat(float(2 * (point % kLevels) + 1 - kLevels));
            c.distance = Floats{};
            for (int part = 0; part < 2; ++part) {
                const Floats error = target[part] - search.lower(part, part) * c.path[part];
                const Floats rest = target[2 + part] - search.lower(2 + part, 0) * c.path[0] -
                                    search.lower(2 + part, 1) * c.path[1];
                const Floats between = nearest_even(rest * reciprocal, float(kLevels - 2));
                c.offset[part] = rest - gain_ * between;
                c.path[2 + part] = between + sign(c.offset[part]);
                const Floats miss = magnitude(c.offset[part]) - gain_;
                c.distance += error * error + miss * miss;
            }
            for (int d = 0; d < kDepth; ++d)
                nearest_.path[d] = c.distance < nearest_.distance ? c.path[d] : nearest_.path[d];
            nearest_.distance = min(nearest_.distance, c.distance);
        }
    }

    const Nearest<float>& nearest() const { return nearest_; }

    // `nats` is what a unit of distance costs.
    PathSums<kDepth> sums(float nats) const {
        PathSums<kDepth> s;
        for (const Candidate& c : candidates_) {
            Floats beyond = c.distance - nearest_.distance, beyond_variance{};
            Floats weight = exp_minus(beyond, nats);
            Floats step[kDepth], wrong[kDepth], variance[2];
            for (int d = 0; d < kDepth; ++d) {
                step[d] = c.path[d] - nearest_.path[d];
                wrong[d] = min(magnitude(step[d]), splat(1.f));
            }
            for (int part = 0, d = 2; part < 2; ++part, ++d) {
                const Floats gap = 4.f * gain_ * magnitude(c.offset[part]);
                const Floats odds = exp_minus(gap, nats), other = odds / (1.f + odds);
                const Floats move = -2.f * sign(c.offset[part]), mixing = other - other * other;
                weight += weight * odds;
                wrong[d] += other * (min(magnitude(step[d] + move), splat(1.f)) - wrong[d]);
                step[d] += other * move;
                variance[part] = 4.f * mixing;
                beyond += other * gap;
                beyond_variance += mixing * gap * gap;
            }
            s.add(weight, step, wrong, beyond);
            s.excess_power += weight * beyond_variance;
            s.second[2][2] += weight * variance[0];
            s.second[3][3] += weight * variance[1];
        }
        return s;
    }

private:
    struct Candidate {
        Floats path[kDepth], distance;
        Floats offset[2];  // of the second stream, from halfway between its two levels
    };

    Floats gain_;
    Nearest<float> nearest_;
    Candidate candidates_[kPoints];
};

}  // namespace blindmimo
