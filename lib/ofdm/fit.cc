#include "ofdm/fit.h"

#include <numeric>

#include "blindmimo/checkpoint.h"
#include "ofdm/posterior.h"
#include "ofdm/smoothing.h"

namespace blindmimo::ofdm {
namespace {

constexpr double kClockSpread = 5e-4;  // radians a bin and symbol: about 60 ppm
// Times the usual noise. Chance is already taken out of a subcarrier's level.
constexpr float kMissed = 1.5;
constexpr double kGoodShare = 0.25;   // of the subcarriers, which set that usual noise
constexpr double kClear = 0.03;       // an expected error rate at which decisions hold the fit
constexpr double kSure = 1e-4;        // and one at which a frame is unlikely to hold an error
constexpr float kFirstNoise = 1e-4f;  // so little that the first decisions are hard
constexpr float kLeastDistortion = 1e-8f, kMostDistortion = 0.3f;  // an EVM of up to -5 dB
constexpr double kConverged = 2e-4, kConvergedShare = 2e-3;  // nats a vector, and of the score
// Of an EM step, for each expected error. At 1 it would oscillate.
constexpr double kStretch = 4, kMostStretch = 0.8;
// Standard deviations of a subcarrier's noise power that are not counted as a level.
constexpr float kChance = 2.5;
// Of what sure decisions tell of a phase, which bounds the step.
constexpr double kLeastInformation = 0.3;
constexpr double kLineCost = 6;  // nats, for each transmitter's CFO and clock offset

// A group of subcarriers in one round. With e = y - H x, moments are means over the posterior.
struct Part {
    Group group;
    ToneMatrix samples;
    ToneMatrix channel{}, covariance{}, xx{}, ex{}, ee{};
    Posterior found{};
};

using Parts = std::vector<Part>;

template <class Measure>
double total(const Parts& parts, Measure measure) {
    double sum = 0;
    for (const Part& part : parts) sum += part.group.total(measure(part));
    return sum;
}

void expect(const Fit& fit, Part& part) {
    part.channel = ToneMatrix(fit.channel, part.group);
    part.covariance = covariance(fit, part.group, part.channel);
    Combined combined = combine(part.channel, part.covariance);
    part.found =
        posterior(*fit.frame, combined.combiner * part.samples, std::move(combined.channel),
                  phasors(fit, part.group, fit.symbols), kFittingNodes);
    const ToneMatrix &means = part.found.means, doubt = part.channel * part.found.covariance;
    const Floats share = splat(1.f / fit.symbols.size());
    ToneMatrix rest = part.samples;
    rest -= part.channel * means;
    (part.xx = part.found.covariance).add(outer(means, means), share);
    ((part.ex = outer(rest, means)) *= share) -= doubt;
    (part.ee = outer(doubt, part.channel)).add(outer(rest, rest), share);
}

// Each subcarrier's own least squares estimate, and its variance.
void estimate(Fit& fit, const Part& part) {
    const Group& group = part.group;
    const float n_rx = fit.frame->n_rx();
    const ToneMatrix precision = inverse(part.xx, splat(1e-5f)), step = part.ex * precision;
    (ToneMatrix(part.channel) += step).scatter(group, fit.estimates);
    // A subcarrier that fits worse than its noise allows is not trusted more than it fits.
    const Floats assumed = part.covariance.trace() / n_rx - group.gather(fit.uncertainty);
    const Floats left = (part.ee.trace() - outer(step, part.ex).trace()) / n_rx;
    const Floats noise = max(max(assumed, left), splat(kNoiseFloor)) / float(fit.symbols.size());
    for (int i = 0; i < precision.rows(); ++i) {
        const Floats variance = noise * precision(i, i).re;
        for (int lane = 0; lane < group.count; ++lane)
            fit.variance(group.tones[lane], i) = variance[lane];
    }
}

// Brings `ee` up to date too. Returns the complexity penalty.
double update_channel(Fit& fit, const Indices& tones, Parts& parts, double error_rate) {
    for (const Part& part : parts) estimate(fit, part);
    Smoothed smooth =
        smooth_channel(fit.frame->frequency, tones, fit.estimates, fit.variance, fit.profile, true);
    fit.profile = std::move(smooth.profile);
    // Plain EM steps are short when decisions are unsure, so they are stretched.
    const float stretch = 1 + std::min(kStretch * error_rate, kMostStretch);
    for (Part& part : parts) {
        ToneMatrix step(smooth.channel, part.group);
        (step -= part.channel) *= splat(stretch);
        (part.channel += step).scatter(part.group, fit.channel);
        part.ee += outer(step* part.xx -= part.ex, step);
        part.ee -= outer(step, part.ex);
        part.ee.add_to_diagonal(part.group.gather(smooth.uncertainty));
        part.group.scatter(Floats{}, fit.uncertainty);
    }
    return fit.frame->n_tx() / 2.0 * smooth.complexity;
}

void update_noise(Fit& fit, int count, const Parts& parts) {
    const int n_rx = fit.frame->n_rx(), n_tx = fit.frame->n_tx(), length = int(fit.symbols.size());
    std::vector<ToneMatrix> precisions;
    std::vector<float> ratios(parts.size() * kLanes<float>);
    for (const Part& part : parts) {
        const int at = int(precisions.size()) * kLanes<float>;
        precisions.push_back(inverse(usual_covariance(fit, part.channel), splat(kNoiseFloor)));
        store(&ratios[at], logarithm(max((precisions.back() * part.ee).trace(), splat(1e-3f))));
    }
    const float usual = median<float>({ratios.begin(), ratios.begin() + count});
    const Floats chance = splat(kChance / std::sqrt(float(n_rx) * length));
    const ToneMatrix noise(fit.noise, Group{});
    ToneMatrix change(n_rx, n_rx);
    double seen[kMostStreams]{}, expected[kMostStreams]{};
    for (std::size_t p = 0; p < parts.size(); ++p) {
        const Part& part = parts[p];
        Floats level = load(&ratios[p * kLanes<float>]) - usual;
        level -= min(max(level, -chance), chance);
        for (int lane = 0; lane < kLanes<float>; ++lane)
            level[lane] = level[lane] ? std::exp(level[lane]) : 1;
        part.group.scatter(level, fit.level);
        ToneMatrix residual = part.ee;
        residual *= 1.f / level;
        const ToneMatrix matched = adjoint(precisions[p] * part.channel);
        const ToneMatrix passed = outer(matched * residual, matched), gain = matched * part.channel;
        for (int i = 0; i < n_tx; ++i) {
            seen[i] += part.group.total(passed(i, i).re);
            expected[i] += part.group.total(gain(i, i).re);
        }
        const ToneMatrix share = noise * precisions[p];
        change.add(outer(share* residual -= noise, share), part.group.live);
    }
    float power = 0;
    for (int i = 0; i < n_rx; ++i) {
        for (int j = 0; j < n_rx; ++j) {
            const Complexes both = change(i, j) + conj(change(j, i));
            fit.noise(0, i, j) += Sample(sum(both.re), sum(both.im)) / (2.f * count);
        }
        power += fit.noise(0, i, i).real() / n_rx;
    }
    // With few samples, a full covariance would mostly fit chance.
    const float shrink = n_rx / (n_rx + count * (length / 2.f));
    for (Sample& entry : fit.noise.values) entry *= 1 - shrink;
    for (int i = 0; i < n_rx; ++i) fit.noise(0, i, i) += shrink * std::max(power, 0.f) + 1e-9f;
    for (int i = 0; i < n_tx; ++i) {
        const float scaled = fit.distortion[i] * seen[i] / (expected[i] + 1e-30);
        fit.distortion[i] = std::clamp(scaled, kLeastDistortion, kMostDistortion);
    }
}

// Smooths the phases of the fitted symbols. Outside them, the phase goes on at the mean rate.
double smooth_measured(Fit& fit, int tx, double variance) {
    const Indices& symbols = fit.symbols;
    const int length = fit.frame->length(), first = symbols[0], span = symbols.back() - first;
    double* const phase = &fit.phase(tx);
    std::vector<double> steps, radians{phase[first]};
    for (int t = 1; t < length; ++t) steps.push_back(phase[t] - phase[t - 1]);
    const double steady = median(steps), slip = 2 * M_PI / fit.frame->model[tx].symmetry;
    for (std::size_t s = 1; s < symbols.size(); ++s) {
        const int gap = symbols[s] - symbols[s - 1];
        const double walk = phase[symbols[s]] - phase[symbols[s - 1]] - steady * gap;
        const double step = steady + (walk - slip * std::rint(walk / slip)) / gap;
        for (int t = 0; t < gap; ++t) radians.push_back(radians.back() + step);
    }
    const double cost = smooth_phase(radians, variance);
    const double cfo = (radians[span] - radians[0]) / std::max(span, 1);
    for (int t = 0; t < length; ++t) {
        const int nearest = std::clamp(t - first, 0, span);
        phase[t] = radians[nearest] + cfo * (t - first - nearest);
    }
    return cost;
}

// The likelihood's derivative by each transmitter's phase in each symbol, as the real parts.
ToneMatrix phase_slopes(const Posterior& found) {
    ToneMatrix slopes = adjoint(found.channel) * found.residual();
    for (int i = 0; i < slopes.rows(); ++i) {
        Floats mean{};  // that is the channel's share
        for (int t = 0; t < slopes.columns(); ++t)
            mean += slopes(i, t).re = 2.f * (conj(found.means(i, t)) * slopes(i, t)).im;
        mean /= float(slopes.columns());
        for (int t = 0; t < slopes.columns(); ++t) slopes(i, t).re -= mean;
    }
    return slopes;
}

// A Fisher scoring step for the common phase errors and the clock offsets. Returns their cost.
double update_phases(Fit& fit, const Parts& parts, bool is_locked) {
    const Frame& frame = *fit.frame;
    const int length = int(fit.symbols.size());
    std::vector<ToneMatrix> slopes;
    for (const Part& part : parts) slopes.push_back(phase_slopes(part.found));
    const double middle = std::accumulate(fit.symbols.begin(), fit.symbols.end(), 0.0) / length;
    double duration = 0, cost = 0;
    for (const int symbol : fit.symbols) duration += (symbol - middle) * (symbol - middle);
    for (int i = 0; i < frame.n_tx(); ++i) {
        const auto sure = [&](const Part& part) { return 2.f * part.found.channel.energy(i); };
        const auto bin = [&](const Part& part) { return part.group.gather(frame.frequency); };
        const double most = total(parts, sure) + 1e-9;
        const float centre = total(parts, [&](auto& p) { return sure(p) * bin(p); }) / most;
        const double width =
            total(parts, [&](auto& p) { return sure(p) * (bin(p) - centre) * (bin(p) - centre); });
        ToneMatrix common(1, length);
        Floats square{}, twist{};
        for (std::size_t p = 0; p < parts.size(); ++p) {
            const Floats away = bin(parts[p]) - centre;
            for (int t = 0; t < length; ++t) {
                const Floats slope = slopes[p](i, t).re * parts[p].group.live;
                common(0, t).re += slope, square += slope * slope;
                twist += slope * away * float(fit.symbols[t] - middle);
            }
        }
        const double share = std::clamp(sum(square) / length / most, kLeastInformation, 1.0);
        const double prior = 1 / (kClockSpread * kClockSpread);
        // Out of lock, the clock would run away.
        const double step =
            is_locked ? (sum(twist) - fit.clock[i] * prior) / (share * width * duration + prior)
                      : 0;
        fit.clock[i] += step;
        for (int t = 0; t < frame.length(); ++t) fit.phase(i, t) -= step * centre * frame.time(t);
        for (int t = 0; t < length; ++t)
            fit.phase(i, fit.symbols[t]) += sum(common(0, t).re) / (share * most);
        cost += smooth_measured(fit, i, 1 / (share * most)) + kLineCost;
    }
    return cost;
}

}  // namespace

Frame::Frame(const Model& sent, std::vector<Sample> units, const Table<Sample>& samples,
             Indices frequency)
    : model(sent),
      units(std::move(units)),
      frequency(std::move(frequency)),
      planes(2 * samples.shape[1], samples.shape[2], samples.shape[0]) {
    for (int r = 0; r < n_rx(); ++r) {
        for (int t = 0; t < length(); ++t) {
            float *const re = &planes(2 * r, t), *const im = &planes(2 * r + 1, t);
            for (int k = 0; k < tones(); ++k)
                re[k] = samples(k, r, t).real(), im[k] = samples(k, r, t).imag();
        }
    }
    // A group that ends the last row reads on into its spare lanes.
    planes.values.resize(planes.values.size() + kLanes<float>);
    constellations_.reserve(n_tx());
    for (int i = 0; i < n_tx(); ++i) {
        Constellation& own = constellations_.emplace_back(sent[i]);
        if (!own.is_complex) own.is_complex = true, own.levels = 0;
        int first = 0;
        while (!sent.interchangeable(first, i)) ++first;
        model.constellations[i] = &constellations_[first];
    }
}

Fit::Fit(std::shared_ptr<const Frame> given, Indices symbols)
    : frame(std::move(given)),
      symbols(std::move(symbols)),
      channel(frame->tones(), frame->n_rx(), frame->n_tx()),
      estimates(channel),
      variance(frame->tones(), frame->n_tx(), 1, kUnknown),
      profile(frame->n_tx(), kDelays),
      phase(frame->n_tx(), frame->length()),
      clock(frame->n_tx()),
      noise(1, frame->n_rx(), frame->n_rx()),
      distortion(frame->n_tx(), kLeastDistortion),
      uncertainty(frame->tones()),
      level(frame->tones(), 1) {
    for (int r = 0; r < frame->n_rx(); ++r) noise(0, r, r) = kFirstNoise;
}

void Fit::run(const Indices& tones, int rounds, bool converges) {
    Parts parts;
    for (const Group& group : in_groups(tones))
        parts.push_back({group, heard(*frame, group, symbols)});
    const int count = int(tones.size());
    double last = INFINITY;
    for (int round = 0; round < rounds; ++round) {
        checkpoint();
        for (Part& part : parts) expect(*this, part);
        double error_rate = 0, worst = 0;
        for (int i = 0; i < frame->n_tx(); ++i) {
            const double own = total(parts, [&](auto& p) { return p.found.errors[i]; }) / count;
            error_rate += own / frame->n_tx(), worst = std::max(worst, own);
        }
        const double evidence = total(parts, [](auto& p) { return p.found.evidence; });
        score = evidence * symbols.size() - update_channel(*this, tones, parts, error_rate);
        update_noise(*this, count, parts);
        score -= update_phases(*this, parts, evidence > 0);
        const auto fits = [&](int k) { return level[k] < kMissed; };
        is_clear = worst < kClear && std::all_of(tones.begin(), tones.end(), fits);
        is_sure = is_clear && worst < kSure && score > 0;
        if (is_sure && !converges) break;
        // The penalty counts too, or a fit whose profile is still being learnt would lose.
        const double nats = score / count / symbols.size();
        if (std::abs(nats - last) < kConverged + kConvergedShare * std::abs(nats)) break;
        last = nats;
    }
}

void Fit::predict(const Indices& known, const Indices& wanted) {
    Indices tones;
    std::set_union(known.begin(), known.end(), wanted.begin(), wanted.end(),
                   std::back_inserter(tones));
    Table<double> told(frame->tones(), frame->n_tx(), 1, kUnknown);
    for (const int k : known) std::copy_n(&variance(k), frame->n_tx(), &told(k));
    const Smoothed smooth =
        smooth_channel(frame->frequency, tones, estimates, told, profile, false);
    for (const int k : wanted) {
        std::copy_n(&smooth.channel(k), frame->n_rx() * frame->n_tx(), &channel(k));
        uncertainty[k] = smooth.uncertainty[k];
    }
}

Fit Fit::restarted(const Indices& tones, const Table<Sample>& trusted) const {
    Fit fit = *this;
    for (const int k : tones) {
        std::copy_n(&trusted(k), frame->n_rx() * frame->n_tx(), &fit.channel(k));
        std::copy_n(&trusted(k), frame->n_rx() * frame->n_tx(), &fit.estimates(k));
    }
    std::fill(fit.level.begin(), fit.level.end(), 1);
    fit.reset_profile(tones, fit.delays(), kDelaySpread);
    fit.predict(tones, every(frame->tones()));
    return fit;
}

std::vector<double> Fit::delays() const {
    std::vector<double> all;
    for (int i = 0; i < frame->n_tx(); ++i) {
        Sample step;
        for (int k = 1; k < frame->tones(); ++k) {
            if (frame->frequency[k] - frame->frequency[k - 1] > 1) continue;
            for (int r = 0; r < frame->n_rx(); ++r)
                step += conj(channel(k, r, i)) * channel(k - 1, r, i);
        }
        all.push_back(std::arg(step) / (2 * M_PI));
    }
    return all;
}

void Fit::reset_profile(const Indices& tones, const std::vector<double>& delays, double spread) {
    for (int i = 0; i < frame->n_tx(); ++i) {
        double power = 0, area = 0;
        for (const int k : tones) {
            for (int r = 0; r < frame->n_rx(); ++r) power += std::norm(channel(k, r, i));
        }
        power = power / tones.size() / frame->n_rx() + 1e-9;
        for (int d = 0; d < kDelays; ++d) {
            const double cycles = double(d) / kDelays - delays[i];
            const double away = (cycles - std::rint(cycles)) / spread, bell = 1 / (1 + away * away);
            area += profile(i, d) = bell * bell;
        }
        for (int d = 0; d < kDelays; ++d) profile(i, d) *= power / area;
    }
}

double Fit::change_from(const Table<Sample>& last) const {
    double power = 0, kept = 0;
    for (int i = 0; i < frame->n_tx(); ++i) {
        Sample shared;
        double before = 1e-30;
        for (std::size_t at = i; at < channel.values.size(); at += frame->n_tx()) {
            shared += conj(last.values[at]) * channel.values[at];
            before += std::norm(last.values[at]), power += std::norm(channel.values[at]);
        }
        kept += std::norm(shared) / before;
    }
    return power / kept - 1;
}

Indices Fit::missed() const {
    std::vector<float> ranked = level;
    const auto good = ranked.begin() + int(kGoodShare * (ranked.size() - 1));
    std::nth_element(ranked.begin(), good, ranked.end());
    Indices tones;
    for (int k = 0; k < frame->tones(); ++k) {
        if (level[k] > kMissed * *good) tones.push_back(k);
    }
    return tones;
}

}  // namespace blindmimo::ofdm
