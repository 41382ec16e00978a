#include "equalize/channel.h"

#include <cmath>

#include "equalize/algebra.h"
#include "equalize/fir.h"
#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// Shares of the error that the taps take up in a hop.
constexpr float kLeastGain = 0.004f, kFirstGain = 0.1f, kFastGain = 0.3f, kMostGain = 0.9f;
// Up to this gain the error is mostly that of the first estimate, which is alike in all taps.
constexpr float kEvenGain = 0.12f;
// A weak tap's gain goes as this power of its power. A Kalman filter's would go as 1/4, but a path
// that has faded must be able to come back.
constexpr float kGainByPower = 0.125f;
constexpr int kFastIterations = 3;  // of `damped_step`; more gain nothing
// Fading is a sum of sinusoids, so taps accelerate towards zero by their Doppler squared. All of
// that would feed the Doppler's own errors back.
constexpr float kRestoring = 0.6f;
// A lower gain is saved up over several hops, until one update can take this share.
constexpr float kWorthwhileGain = 0.06f;
constexpr int kLongestWait = 8;                              // hops
constexpr int kNoiseEvery = 4, kFitEvery = 4 * kNoiseEvery;  // updates
constexpr float kNoiseMemory = 0.955f;
// The energy of a change of the taps, over that of the noise, that the equaliser may ignore.
constexpr float kHarmless = 0.02f;
constexpr float kCommonSlip = 0.75f, kOwnSlip = 1.5f;  // symbols from the centre tap

float whitened_norm(const Taps& taps, const NoiseModel& noise) {
    return std::sqrt(energy(cascade(taps, noise.whitening())));
}

float power_of(const Taps& taps, int input) {
    float power = 1e-30f;
    for (int o = 0; o < taps.outputs; ++o)
        for (int l = 0; l < taps.length; ++l) power += std::norm(taps(o, input, l));
    return power;
}

// There is a weight for each input and delay.
Taps weighted(Taps taps, const std::vector<float>& weights) {
    for (std::size_t first = 0; first < taps.values.size(); first += weights.size())
        for (std::size_t i = 0; i < weights.size(); ++i) taps.values[first + i] *= weights[i];
    return taps;
}

// The least-squares change of the taps, with a ridge that leaves each its `share` if the symbols
// are white. Few or repeated ones are not, which conjugate gradients allow for.
Taps damped_step(Taps gradient, const std::vector<float>& share, const Signal& symbols, int shift,
                 int count, int iterations) {
    std::vector<float> ridge = share;
    for (float& each : ridge) each = float(count) * (1 / each - 1);
    Taps step(gradient.outputs, gradient.inputs, gradient.length), direction = step;
    float last = 1;
    for (int left = iterations - 1; left >= 0; --left) {
        Taps steepest = weighted(gradient, share);
        const float slope = dot(gradient, steepest).real() + 1e-30f;
        steepest.add(direction, slope / last);
        direction = std::move(steepest);
        last = slope;
        const Signal change = convolve(direction, symbols, shift, count);
        const Taps held_back = weighted(direction, ridge);
        const float length = slope / (energy(change) + dot(direction, held_back).real() + 1e-30f);
        step.add(direction, length);
        if (!left) break;
        gradient.add(correlate(change, symbols, shift, gradient.length), -length);
        gradient.add(held_back, -length);
    }
    return step;
}

// Zeroes what is not `usable`, or is far louder than the rest. Returns how many columns are left.
int drop_outliers(Signal& errors, const float* usable) {
    const int count = errors.count();
    const Reals power = column_power(errors);
    Reals level(1, count);
    for (int t = 0; t < count; t += kFloats) store(level[0] + t, moving_sum(power[0] + t, 8));
    std::vector<float> some(count / kCell);
    for (std::size_t i = 0; i < some.size(); ++i) some[i] = level[0][i * kCell + kCell / 2];
    const auto median = some.begin() + some.size() / 2;
    std::nth_element(some.begin(), median, some.end());
    Floats left{};
    for (int t = 0; t < count; t += kFloats) {
        const Floats keep = load(level[0] + t) < 6 * *median ? load(usable + t) : Floats{};
        for (int row = 0; row < errors.rows(); ++row)
            put(errors, row, t, get(errors, row, t) * keep);
        left += keep;
    }
    return int(sum(left));
}

// With zeros shifted in. `by` is 1 or -1.
void advance(Taps& taps, int input, int by) {
    for (int o = 0; o < taps.outputs; ++o) {
        Sample *const first = &taps(o, input), *const end = first + taps.length;
        (by > 0 ? *first : end[-1]) = 0;
        std::rotate(first, by > 0 ? first + 1 : end - 1, end);
    }
}

}  // namespace

Signal residual(const Signal& samples, const Taps& taps, const Signal& symbols, int first) {
    Signal out = convolve(taps, symbols, first + taps.length / 2, samples.count());
    for (int row = 0; row < out.rows(); ++row)
        for (int t = 0; t < out.count(); t += kFloats)
            put(out, row, t, minus(get(samples, row, t), get(out, row, t)));
    return out;
}

Taps fit_channel(const Signal& samples, const Signal& symbols, int first, int length,
                 const std::vector<float>& var) {
    const int streams = symbols.rows(), size = streams * length, shift = first + length / 2;
    Taps gram = delayed_gram(symbols, shift, samples.count(), length);
    Taps taps = correlate(samples, symbols, shift, length), products(taps.outputs, size);
    for (int i = 0; i < size; ++i) {
        gram(i, i) += (1e-4f + var[i % streams]) * float(symbols.count());
        for (int o = 0; o < taps.outputs; ++o) products(o, i) = taps(o, i % streams, i / streams);
    }
    const Taps by_delay = solve(gram, products);
    for (int i = 0; i < size; ++i)
        for (int o = 0; o < taps.outputs; ++o) taps(o, i % streams, i / streams) = by_delay(o, i);
    return taps;
}

ChannelTracker::ChannelTracker(Taps taps, NoiseModel noise)
    : taps_(std::move(taps)),
      velocity_(taps_.outputs, taps_.inputs, taps_.length),
      noise_(std::move(noise)),
      gain_(kFirstGain),
      change_(INFINITY) {}

void ChannelTracker::set_velocity(Taps velocity) {
    velocity_ = std::move(velocity);
    gain_ = kMostGain;
    measure_velocity();
}

bool ChannelTracker::take_change() {
    if (change_ * change_ < kHarmless) return false;
    change_ = 0;
    return true;
}

bool ChannelTracker::is_due(bool fits) {
    // A strong tone leaks in at the window's ends, so that no channel ever quite fits.
    if (!fits) gain_ = std::max(gain_, kWorthwhileGain / (noise_.has_tones() ? 4 : 1));
    return ++waited_ >= kLongestWait || gain_ * float(waited_) >= kWorthwhileGain;
}

bool ChannelTracker::is_fast() const {
    return gain_ > kFastGain;
}

void ChannelTracker::update(const Signal& samples, const Signal& symbols, int first,
                            const PerStream& var, const float* usable) {
    const int count = samples.count(), shift = first + taps_.length / 2;
    Signal errors = residual(samples, taps_, symbols, first);
    const int used = drop_outliers(errors, usable);
    // A tone would leak into the taps.
    Taps gradient = noise_.has_tones()
                        ? correlate(noise_.less_tones(errors), symbols, shift, taps_.length)
                        : correlate(errors, symbols, shift, taps_.length);
    // EM's term for the symbols' variance.
    for (int o = 0; o < taps_.outputs; ++o)
        for (int k = 0; k < taps_.inputs; ++k)
            for (int l = 0; l < taps_.length; ++l)
                gradient(o, k, l) -= taps_(o, k, l) * (var[k] * float(used));
    move(gradient, symbols, shift, count);

    if (used < count || ++updates_ % kNoiseEvery) return;
    noise_.add(residual(samples, taps_, symbols, first), kNoiseMemory);
    if (updates_ < kFitEvery) return;
    noise_.fit();
    updates_ = 0;
    change_ = INFINITY;
}

// Of the error, for each stream and delay.
std::vector<float> ChannelTracker::shares(float most) const {
    const std::size_t size = taps_.inputs * taps_.length;
    if (most <= kEvenGain) return std::vector<float>(size, most);
    std::vector<float> shares(size);
    for (std::size_t i = 0; i < taps_.values.size(); ++i)
        shares[i % size] += std::norm(taps_.values[i]);
    for (auto first = shares.begin(); first < shares.end(); first += taps_.length) {
        const float strongest = *std::max_element(first, first + taps_.length) + 1e-30f;
        for (auto tap = first; tap < first + taps_.length; ++tap)
            *tap = std::max(most * std::pow(*tap / strongest, kGainByPower), kEvenGain);
    }
    return shares;
}

// Returns the gradient's norm after whitening.
float ChannelTracker::adapt_gain(const Taps& gradient) {
    Taps white = cascade(gradient, noise_.whitening());
    const float size = std::sqrt(energy(white));
    if (last_gradient_.length == white.length) {
        const float scale = size * std::sqrt(energy(last_gradient_)) + 1e-30f;
        const float agreement = dot(last_gradient_, white).real() / scale;
        gain_ = std::clamp(gain_ * std::exp(agreement), kLeastGain, kMostGain);
    }
    last_gradient_ = std::move(white);
    return size;
}

void ChannelTracker::move(const Taps& gradient, const Signal& symbols, int shift, int count) {
    const float size = adapt_gain(gradient);
    const float most = std::max(gain_, std::min(gain_ * float(waited_), 2 * kWorthwhileGain));
    std::vector<float> share = shares(most);
    const Taps step =
        damped_step(gradient, share, symbols, shift, count, is_fast() ? kFastIterations : 1);
    taps_.add(step, 1);
    // Benedict and Bordner's beta, over alpha, and a little less.
    for (float& alpha : share) alpha = 0.7f * alpha / (2 - alpha);
    if (travelled_) velocity_.add(weighted(step, share), 1 / float(travelled_));
    change_ = std::hypot(change_, size * most / float(count));
    measure_velocity();
    waited_ = travelled_ = 0;
}

void ChannelTracker::measure_velocity() {
    speed_ = whitened_norm(velocity_, noise_);
    for (int k = 0; k < taps_.inputs; ++k)
        dopplers_[k] = std::sqrt(power_of(velocity_, k) / power_of(taps_, k));
}

void ChannelTracker::coast() {
    const float kept = speed_ > 1e-6f ? 0.8f : 0;
    velocity_.add(velocity_, kept - 1);
    speed_ *= kept;
    for (float& doppler : dopplers_) doppler *= kept;
}

void ChannelTracker::predict(int symbols) {
    for (int k = 0; k < taps_.inputs; ++k) {
        const float pull = kRestoring * dopplers_[k] * dopplers_[k] * float(symbols);
        for (int o = 0; o < taps_.outputs; ++o)
            for (int l = 0; l < taps_.length; ++l) velocity_(o, k, l) -= pull * taps_(o, k, l);
    }
    taps_.add(velocity_, float(symbols));
    change_ += speed_ * float(std::abs(symbols));
    travelled_ += symbols;
}

float ChannelTracker::clock_drift(float share) {
    if (noise_.phases() == 1) return 0;
    // How the taps change with a delay. An antenna's two rows are half a symbol apart.
    Taps later(taps_.outputs, taps_.inputs, taps_.length);
    for (int k = 0; k < taps_.inputs; ++k) {
        Sample along = 0;
        float power = 1e-30f;
        for (int o = 0; o < taps_.outputs; ++o) {
            const int odd = o % 2;
            const Sample* const other = &taps_(o ^ 1, k);
            for (int l = 1 - odd; l < taps_.length - odd; ++l) {
                later(o, k, l) = 1.25f * (other[l + odd - 1] - other[l + odd]);
                along += std::conj(taps_(o, k, l)) * later(o, k, l);
                power += std::norm(taps_(o, k, l));
            }
        }
        // A change of phase is the carrier loop's business.
        for (int o = 0; o < taps_.outputs; ++o)
            for (int l = 0; l < taps_.length; ++l)
                later(o, k, l) -= taps_(o, k, l) * (along / power);
    }
    const float drift = share * dot(later, velocity_).real() / (energy(later) + 1e-30f);
    velocity_.add(later, -drift);
    return drift;
}

Slips ChannelTracker::recentre() {
    PerStream delays{};
    float mean = 0;
    for (int k = 0; k < taps_.inputs; ++k) {
        float moment = 0, power = 1e-30f;
        for (int o = 0; o < taps_.outputs; ++o) {
            for (int l = 0; l < taps_.length; ++l) {
                moment += std::norm(taps_(o, k, l)) * float(l - taps_.length / 2);
                power += std::norm(taps_(o, k, l));
            }
        }
        delays[k] = moment / power;
        mean += delays[k] / float(taps_.inputs);
    }
    const int common = (mean > kCommonSlip) - (mean < -kCommonSlip);
    Slips slips{};
    for (int k = 0; k < taps_.inputs; ++k) {
        const int own = (delays[k] > mean) - (delays[k] < mean);
        slips[k] = std::abs(delays[k] - float(common)) > kOwnSlip ? own : common;
        if (!slips[k]) continue;
        advance(taps_, k, slips[k]);
        advance(velocity_, k, slips[k]);
        last_gradient_ = {};
        change_ = INFINITY;
    }
    return slips;
}

}  // namespace blindmimo::equalize
