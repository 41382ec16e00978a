// The posterior of two 16QAM streams on an ill-conditioned channel, where a sphere decoder would
// visit every point of the first. Given that point, the second stream's I and Q are independent.
#pragma once

#include "detect/spread.h"

namespace blindmimo {

class QamPair {
public:
    static constexpr int kLevels = 4, kPoints = kLevels * kLevels, kDepth = 4;

    static bool suits(const Model& model) {
        return model.transmitters == 2 && model.levels() == kLevels && model[0].is_complex;
    }

    // Of a tree in pairs: the first stream is in doubt.
    static bool pays(const Tree& tree, double noise_var) {
        return tree.lower(0, 0) * tree.lower(0, 0) < 4 * noise_var;
    }

    // Whether more than two levels of the second stream may be likely.
    static bool is_blurred(const Tree& tree, double noise_var) {
        return 2 * tree.lower(2, 2) * tree.lower(2, 2) <= kNatsKept * noise_var;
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

    // `nats` is what a unit of distance costs. On each axis of the second stream, the nearest level
    // has one rival, or all three. With `by_symbol`, an error on either axis counts for both.
    template <int Rivals>
    PathSums<kDepth> sums(float nats, bool by_symbol) const {
        PathSums<kDepth> s;
        for (const Candidate& c : candidates_) {
            const Axis axes[] = {weigh_axis<Rivals>(c, 0, nats), weigh_axis<Rivals>(c, 1, nats)};
            const Floats total = axes[0].total * axes[1].total, reciprocal = 1.f / total;
            Floats beyond = c.distance - nearest_.distance;
            const Floats weight = total * exp_minus(beyond, nats);
            Floats step[kDepth], wrong[kDepth];
#pragma GCC unroll 2
            for (int part = 0; part < 2; ++part) {
                step[part] = c.path[part] - nearest_.path[part];
                wrong[part] = differs(step[part]);
                const Axis& axis = axes[part];
                const int d = 2 + part;
                const Floats share = reciprocal * axes[1 - part].total;
                const Floats move = share * axis.move, gap = share * axis.gap;
                step[d] = c.path[d] - nearest_.path[d] + move;
                wrong[d] = share * axis.wrong;
                beyond += gap;
                s.second[d][d] += weight * (share * axis.move_power - move * move);
                s.excess_power += weight * (share * axis.gap_power - gap * gap);
            }
            for (int i = 0; by_symbol && i < kDepth; i += 2)
                wrong[i] = wrong[i + 1] += wrong[i] - wrong[i] * wrong[i + 1];
            s.add(weight, step, wrong, beyond);
        }
        return s;
    }

private:
    struct Candidate {
        Floats path[kDepth], distance;
        Floats offset[2];  // of the second stream, from halfway between its two nearest levels
    };

    // Sums over the levels of one axis, each weighted by its odds against the candidate's own: of
    // the move to it, of the distance that this adds, and of whether it is not the nearest path's.
    struct Axis {
        Floats total, wrong, move{}, move_power{}, gap{}, gap_power{};
    };

    static Floats differs(Floats step) { return min(magnitude(step), splat(1.f)); }

    template <int Rivals>
    [[gnu::always_inline]] Axis weigh_axis(const Candidate& c, int part, float nats) const {
        const Floats level = c.path[2 + part], step = level - nearest_.path[2 + part];
        const Floats side = sign(c.offset[part]), error = c.offset[part] - gain_ * side;
        Axis axis{splat(1.f), differs(step)};
#pragma GCC unroll 3
        for (int rival = 1; rival <= Rivals; ++rival) {
            Floats move = Rivals == 1 ? -2.f * side : splat(2.f * rival);
            if (Rivals > 1) move = level + move > float(kLevels) ? move - 2.f * kLevels : move;
            const Floats gap = gain_ * move * (gain_ * move - 2.f * error);
            const Floats odds = exp_minus(gap, nats);
            axis.total += odds;
            axis.wrong += odds * differs(step + move);
            axis.move += odds * move, axis.move_power += odds * move * move;
            axis.gap += odds * gap, axis.gap_power += odds * gap * gap;
        }
        return axis;
    }

    Floats gain_;
    Nearest<float> nearest_;
    Candidate candidates_[kPoints];
};

}  // namespace blindmimo
