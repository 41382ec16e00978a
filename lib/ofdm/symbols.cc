// The decisions, and which symbols carry data.
#include "ofdm/posterior.h"
#include "ofdm/validation.h"

namespace blindmimo::ofdm {
namespace {

// The nats by which nothing beats the nearest point, and noise powers that nothing stays under.
constexpr float kEmpty = 4;
constexpr float kMoreEmpty = 0.1f;  // of the subcarriers, over the usual, in a packet's last symbol
// Each with its allowance for chance, which shrinks with the subcarriers:
constexpr float kWeak = 0.9f, kWeakChance = 5;  // ln of 4 dB, by which silence is below the usual
constexpr float kFlat = 0.7f, kFlatChance = 4;  // mean square over power, which is 1 on one axis
constexpr float kOffThePoints = 3, kOffChance = 10;  // times the usual error
constexpr float kHarmless = 0.25f;  // a squared error, in half steps, that leaves a symbol in place

// Of one symbol on a group of subcarriers. All are 1 or 0.
struct Occupancy {
    Floats is_empty;   // beyond doubt
    Floats is_filled;  // more likely than not
};

struct Part {
    Group group;
    ToneMatrix streams, errors;  // behind the equaliser
    std::vector<Occupancy> occupancy;
};

Part examine(const Fit& fit, const Group& group, const Posterior& found) {
    const ToneMatrix equalizer = found.equalizer(), rest = found.residual();
    Table<float> misfits(rest.columns(), kLanes<float>);
    for (int t = 0; t < rest.columns(); ++t) store(&misfits(t), rest.energy(t));
    // A median is above n_tx only if half of the symbols are, which is rare.
    Floats noise = splat(float(fit.frame->n_tx())), above{};
    for (const int t : fit.symbols) above += load(&misfits(t)) > noise ? splat(1.f) : Floats{};
    for (int lane = 0; lane < group.count; ++lane) {
        if (2 * above[lane] <= fit.symbols.size()) continue;
        std::vector<float> usual;
        for (const int t : fit.symbols) usual.push_back(misfits(t, lane));
        noise[lane] = median(std::move(usual));
    }
    Part part{group, equalizer * found.samples, equalizer * rest, {}};
    for (int t = 0; t < rest.columns(); ++t) {
        const Floats misfit = load(&misfits(t)), energy = found.samples.energy(t);
        part.occupancy.push_back(
            {energy < min(misfit - kEmpty, kEmpty * noise) ? group.live : Floats{},
             misfit < energy ? group.live : Floats{}});
    }
    return part;
}

float usual(const Fit& fit, const float* values) {
    std::vector<float> fitted;
    for (const int t : fit.symbols) fitted.push_back(values[t]);
    return median(std::move(fitted)) + 1e-30f;
}

bool is_proper(const Constellation& c) {
    Sample square;
    for (const Sample point : c.points) square += point * point;
    return std::abs(square) < 0.1 * c.power * c.size();
}

void classify(const Fit& fit, const std::vector<Part>& parts, const Indices& heeded, Decided& out) {
    const Frame& frame = *fit.frame;
    const int length = frame.length();
    std::vector<float> empty(length), filled(length), error(length);
    for (int t = 0; t < length; ++t) {
        for (const Part& part : parts) empty[t] += sum(part.occupancy[t].is_empty);
    }
    const float most_empty = usual(fit, empty.data()) + kMoreEmpty * frame.tones() + 1;
    const auto weight = [&](const Part& part, int t) {
        const Occupancy& here = part.occupancy[t];
        return empty[t] < most_empty ? part.group.live - here.is_empty : here.is_filled;
    };
    for (int t = 0; t < length; ++t) {
        for (const Part& part : parts) filled[t] += sum(weight(part, t));
        filled[t] = std::max(filled[t], 1.f);
    }
    std::vector<bool> fits(length, true);
    for (const int i : heeded) {
        const bool may_be_flat = !is_proper(frame.model[i]);
        std::vector<float> power(length);
        for (int t = 0; t < length; ++t) {
            Floats energy{}, miss{};
            Complexes square{};
            for (const Part& part : parts) {
                const Complexes z = part.streams(i, t) * weight(part, t);
                energy += norm(z), square = square + z * z;
                miss += norm(part.errors(i, t)) * weight(part, t);
            }
            power[t] = sum(energy) / filled[t];
            error[t] += sum(miss) / (filled[t] * std::norm(frame.units[i]) * heeded.size());
            const float flatness = std::hypot(sum(square.re), sum(square.im)) / sum(energy);
            if (!may_be_flat && flatness > std::max(kFlat, kFlatChance / std::sqrt(filled[t])))
                fits[t] = false;
        }
        const float usual_power = usual(fit, power.data());
        for (int t = 0; t < length; ++t) {
            const float nats = std::max(kWeak, kWeakChance / std::sqrt(filled[t]));
            if (power[t] < usual_power * std::exp(-nats)) fits[t] = false;
        }
    }
    const float usual_error = usual(fit, error.data());
    for (int t = 0; t < length; ++t) {
        const float most = usual_error * (kOffThePoints + kOffChance / filled[t]);
        if (!fits[t] || error[t] > std::max(most, kHarmless)) continue;
        const bool is_last =
            out.full.size() && out.full.back() == t - 1 && empty[t] < frame.tones();
        if (empty[t] < most_empty) out.full.push_back(t);
        if (empty[t] < most_empty || is_last) out.data.push_back(t);
    }
}

}  // namespace

Decided decide(const Fit& fit, const Indices& heeded) {
    const Frame& frame = *fit.frame;
    const int count = frame.tones(), n_tx = frame.n_tx(), length = frame.length();
    Decided out{
        {count, n_tx, length}, {count, n_tx, frame.n_rx()}, std::vector<float>(count), {}, {}};
    std::vector<Part> parts;
    for (const Group& group : in_groups(every(count))) {
        const ToneMatrix channel(fit.channel, group), noise = covariance(fit, group, channel);
        combine(channel, noise).combiner.scatter(group, out.combiner);
        group.scatter(noise.trace() / float(frame.n_rx()), out.noise_power);
        const Posterior found = expect(fit, group, every(length), kDecidingNodes);
        for (int lane = 0; lane < group.count; ++lane) {
            for (int i = 0; i < n_tx; ++i) {
                std::uint8_t* const row = &out.indices(group.tones[lane], i);
                for (int t = 0; t < length; ++t) row[t] = found.indices(t, i, lane);
            }
        }
        parts.push_back(examine(fit, group, found));
    }
    classify(fit, parts, heeded, out);
    return out;
}

}  // namespace blindmimo::ofdm
