// Two 16QAM streams, without a sphere decoder's branches. Given the first stream's point, the
// second's I and Q are independent. So all 16 points are ranked, and the likely ones are weighed.
#pragma once

#include "detect/spread.h"

namespace blindmimo {

class QamPair {
public:
    static constexpr int kLevels = 4, kPoints = kLevels * kLevels, kDepth = 4;

    // A point of the first stream, with the second stream's nearest levels and their errors.
    struct Candidate {
        Floats path[kDepth], distance, error[2];
    };

    static bool suits(const Model& model) {
        return model.transmitters == 2 && model.levels() == kLevels && model[0].is_complex;
    }

    QamPair(const SphereDecoder<float>& search, const Floats* target)
        : search_(search), target_(target), gain_(search.lower(2, 2)) {
#pragma GCC unroll 16
        for (int point = 0; point < kPoints; ++point) {
            const Floats distance = candidate(splat(point)).distance;
            keys_[point] = Keys((Ints(distance) & -kPoints) | point);
        }
        first_key_ = key_after(~Keys{});
        nearest = candidate(Ints(first_key_));
    }

    // `nats` is what a unit of distance costs. With `by_symbol`, an error on either axis counts for
    // both.
    PathSums<kDepth> sums(float nats, bool by_symbol, int& nodes) const {
        // The second stream's n-th rival level is at least n times its gain away.
        const Floats margin = splat(kNatsKept / nats), squared = gain_ * gain_;
        if (any_below(4.f * squared, margin)) return sums<3>(nats, by_symbol, nodes);
        if (any_below(squared, nearest.distance + margin)) return sums<1>(nats, by_symbol, nodes);
        return sums<0>(nats, by_symbol, nodes);
    }

    Candidate nearest;

private:
    using Keys = Lanes<std::uint32_t>;

    // `Rivals` of the nearest level are weighed on each axis of the second stream.
    template <int Rivals>
    PathSums<kDepth> sums(float nats, bool by_symbol, int& nodes) const {
        PathSums<kDepth> s;
        const Floats radius = nearest.distance + kNatsKept / nats;
        Keys key = first_key_;
        int rank = 0;
        do {
            const Candidate c = candidate(Ints(key));
            key = key_after(key);
            Floats beyond = max(c.distance - nearest.distance, Floats{});
            Floats weight = exp_minus(beyond, nats), step[kDepth], wrong[kDepth];
            for (int d = 0; d < kDepth; ++d)
                wrong[d] = differs(step[d] = c.path[d] - nearest.path[d]);
            if constexpr (Rivals > 0) {
                const Axis axes[] = {weigh_axis<Rivals>(c, 0, nats),
                                     weigh_axis<Rivals>(c, 1, nats)};
                const Floats total = axes[0].total * axes[1].total, reciprocal = 1.f / total;
                weight *= total;
#pragma GCC unroll 2
                for (int part = 0; part < 2; ++part) {
                    const Axis& axis = axes[part];
                    const int d = 2 + part;
                    const Floats share = reciprocal * axes[1 - part].total;
                    const Floats move = share * axis.move, gap = share * axis.gap;
                    step[d] += move;
                    wrong[d] = share * axis.wrong;
                    beyond += gap;
                    s.second[d][d] += weight * (share * axis.move_power - move * move);
                    s.excess_power += weight * (share * axis.gap_power - gap * gap);
                }
            }
            for (int i = 0; by_symbol && i < kDepth; i += 2)
                wrong[i] = wrong[i + 1] += wrong[i] - wrong[i] * wrong[i + 1];
            s.add(weight, step, wrong, beyond);
        } while (++rank < kPoints && any_below(Floats(key), radius));
        nodes += rank * (1 + Rivals);
        return s;
    }

    // The lowest bits of `key` name the first stream's point.
    [[gnu::always_inline]] Candidate candidate(Ints key) const {
        Candidate c;
        c.path[0] = convert<float>((key >> 1 & 6) - 3);
        c.path[1] = convert<float>((key << 1 & 6) - 3);
        c.distance = Floats{};
#pragma GCC unroll 2
        for (int part = 0; part < 2; ++part) {
            const Floats error = target_[part] - search_.lower(part, part) * c.path[part];
            c.distance += error * error;
        }
#pragma GCC unroll 2
        for (int part = 0; part < 2; ++part) {
            const Floats rest = target_[2 + part] - search_.lower(2 + part, 0) * c.path[0] -
                                search_.lower(2 + part, 1) * c.path[1];
            const Floats outwards = magnitude(rest) - 2.f * gain_,
                         miss = magnitude(outwards) - gain_;
            c.distance += miss * miss;
            c.path[2 + part] = sign(rest) * (2.f + sign(outwards));
            c.error[part] = rest - gain_ * c.path[2 + part];
        }
        return c;
    }

    // The keys up to `previous` wrap round, and so come last.
    [[gnu::always_inline]] Keys key_after(Keys previous) const {
        const Keys from = previous + 1;
        Keys least = keys_[0] - from;
#pragma GCC unroll 16
        for (int point = 1; point < kPoints; ++point) least = min(least, keys_[point] - from);
        return least + from;
    }

    // Sums over the levels of one axis, each weighted by its odds against the candidate's own: of
    // the move to it, of the distance that this adds, and of whether it is not the nearest path's.
    struct Axis {
        Floats total, wrong, move{}, move_power{}, gap{}, gap_power{};
    };

    static Floats differs(Floats step) { return min(magnitude(step), splat(1.f)); }

    template <int Rivals>
    [[gnu::always_inline]] Axis weigh_axis(const Candidate& c, int part, float nats) const {
        const Floats level = c.path[2 + part], step = level - nearest.path[2 + part];
        const Floats error = c.error[part];
        // The next nearest level lies on the error's side, unless this one is the last.
        const Floats side = sign(magnitude(level) > 2.f ? -level : error);
        Axis axis{splat(1.f), differs(step)};
#pragma GCC unroll 3
        for (int rival = 1; rival <= Rivals; ++rival) {
            Floats move = Rivals == 1 ? 2.f * side : splat(2.f * rival);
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

    const SphereDecoder<float>& search_;
    const Floats* target_;
    Floats gain_;
    // Each point's distance, whose lowest bits give way to the point's number.
    Keys keys_[kPoints], first_key_;
};

}  // namespace blindmimo
