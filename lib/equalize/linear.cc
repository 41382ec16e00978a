#include "equalize/linear.h"

#include <cmath>

#include "access/signals.h"
#include "equalize/channel.h"
#include "equalize/fir.h"

namespace blindmimo::equalize {
namespace {

constexpr int kSilence = 8;      // symbols before a burst, which lengthen its short marker
constexpr int kLevelSpan = 128;  // symbols after it, which show its level
constexpr int kSmoothing = kSmoothings[1];  // it follows phase noise, and costs under 0.1 dB
constexpr float kLeastNoise = 1e-4f;        // the fit's ridge leaves as much
constexpr float kSure = 0.01f;  // posterior variance in squared half steps: a BER of about 1e-3

// Of a mean power of 1, which the fit's ridge takes for granted.
Signal normalised(const Signal& window) {
    Signal out = window.part(0, window.count(), kCell);
    const float gain = 1 / std::sqrt(energy(out) / float(out.rows() * out.count()) + 1e-35f);
    for (int row = 0; row < out.rows(); ++row)
        for (int t = 0; t < out.count(); ++t) out.set(row, t, gain * out.at(row, t));
    return out;
}

int bits_of(const MarkedStream& stream) {
    return __builtin_ctz(unsigned(stream.by_label.size()));
}

Sample marker_match(const Signal& z, int row, int place, const std::vector<Sample>& marker) {
    Sample match;
    for (int t = 0; t < int(marker.size()); ++t)
        match += std::conj(marker[t]) * z.at(row, place + t);
    return match;
}

}  // namespace

LinearEqualiser::LinearEqualiser(std::vector<MarkedStream> streams, const Signal& window,
                                 const Signal& symbols, std::vector<double> cfos, int half_span)
    : streams_(std::move(streams)),
      cfos_(std::move(cfos)),
      taps_(symbols.rows(), window.rows(), 2 * half_span + 1),
      window_(normalised(window)),
      means_(symbols),
      weights_(1, symbols.count()),
      carriers_(streams_.size(), Carrier(symbols.count())),
      decided_(streams_.size()) {
    const int count = symbols.count();
    std::fill_n(weights_[0], count, 1.f);
    for (int k = 0; k < symbols.rows(); ++k)
        for (int t = 0; t < count; ++t)
            means_.set(k, t, symbols.at(k, t) * Sample(std::polar(1., kTwoPi * cfos_[k] * t)));
    fit();
    z_ = convolve(taps_, window_, 2 * half_span, count);
    for (int k = 0; k < symbols.rows(); ++k) {
        float error = 0;
        for (int t = 0; t < count; ++t) error += std::norm(z_.at(k, t) - means_.at(k, t));
        decided_[k].noise = std::max(error / float(count), kLeastNoise);
    }
}

// Least squares is the same sum as for a channel, with the two sides exchanged.
void LinearEqualiser::fit() {
    taps_ =
        fit_channel(means_, window_, half_span(), taps_.length, std::vector<float>(window_.rows()));
}

// Each stream is scaled to its expected power, as an MMSE estimate comes out too small.
Signal LinearEqualiser::equalised(const Signal& window, int count) const {
    Signal z = convolve(taps_, window, 2 * half_span(), count);
    for (int k = 0; k < streams(); ++k) {
        float power = 1e-30f;
        for (int t = 0; t < z.count(); ++t) power += std::norm(z.at(k, t));
        const float gain = std::sqrt((1 + decided_[k].noise) * float(z.count()) / power);
        for (int t = 0; t < z.count(); ++t) z.set(k, t, gain * z.at(k, t));
    }
    return z;
}

LinearEqualiser::Opening LinearEqualiser::find_opening(const Signal& window, int latest) const {
    const int length = int(streams_[0].marker.size());
    const int count = std::min(latest + length + kLevelSpan, block_len());
    const Signal z = equalised(normalised(window.part(0, count + 2 * half_span())), count);
    Opening best{0, INFINITY};
    for (int place = 0; place <= std::min(latest, count - length); ++place) {
        float miss = 0;
        for (int k = 0; k < streams(); ++k) {
            for (int t = std::max(place - kSilence, 0); t < place + length; ++t)
                miss += std::norm(z.at(k, t));
            for (const Sample symbol : streams_[k].marker) miss += std::norm(symbol);
            miss -= 2 * std::sqrt(std::norm(marker_match(z, k, place, streams_[k].marker)));
        }
        miss /= float(streams() * (std::min(place, kSilence) + length));
        if (miss < best.miss) best = {place, miss};
    }
    return best;
}

void LinearEqualiser::decide(int k) {
    decided_[k] = soft_decisions(z_, {k, 0, block_len()}, carriers_[k].cycles(), weights_[0],
                                 decided_[k].noise, streams_[k].points, means_);
    decided_[k].noise = std::max(decided_[k].noise, kLeastNoise);
}

int LinearEqualiser::bits() const {
    int most = 0;
    for (const MarkedStream& stream : streams_) most = std::max(most, bits_of(stream));
    return most;
}

void LinearEqualiser::demodulate(const Signal& window, float* llrs) {
    window_ = normalised(window);
    z_ = equalised(window_, block_len());
    const int count = block_len(), room = bits();
    std::vector<Sample> symbols(count);
    std::vector<double> cycles(count);
    std::vector<float> own(count * room);
    for (int k = 0; k < streams(); ++k) {
        const auto& [points, by_label, marker] = streams_[k];
        Carrier& carrier = carriers_[k];
        const double middle = std::arg(marker_match(z_, k, 0, marker)) / kTwoPi;
        carrier.set_line(middle - cfos_[k] * double(marker.size() - 1) / 2, cfos_[k]);
        carrier.pull_in(z_, k, weights_[0], decided_[k].noise, points, kSmoothing, means_);
        decide(k);
        carrier.measure(z_, means_, k);
        carrier.smooth(kSmoothing);
        decide(k);

        for (int t = 0; t < count; ++t) symbols[t] = z_.at(k, t);
        std::copy_n(carrier.cycles(), count, cycles.begin());
        random_access::rotate_by_cycles(symbols.data(), cycles.data(), -1, count);
        const int width = bits_of(streams_[k]);
        random_access::max_log_llrs(symbols.data(),
                                    std::vector<float>(count, decided_[k].noise).data(), count,
                                    by_label.data(), width, nullptr, own.data());
        for (int t = 0; t < count; ++t)
            for (int bit = 0; bit < room; ++bit) *llrs++ = bit < width ? own[t * width + bit] : 0;
    }
}

bool LinearEqualiser::is_sure() const {
    for (int k = 0; k < streams(); ++k) {
        const float half_step = streams_[k].points.half_step;
        if (decided_[k].var > kSure * half_step * half_step) return false;
    }
    return true;
}

Signal LinearEqualiser::symbols() const {
    Signal out = z_;
    for (int k = 0; k < streams(); ++k)
        for (int t = 0; t < block_len(); ++t)
            out.set(k, t, z_.at(k, t) * Sample(std::polar(1., -kTwoPi * carriers_[k].at(t))));
    return out;
}

std::vector<double> LinearEqualiser::cfos() const {
    const int last = block_len() - 1;
    std::vector<double> rates;
    for (const Carrier& each : carriers_) rates.push_back((each.at(last) - each.at(0)) / last);
    return rates;
}

void LinearEqualiser::adapt() {
    fit();
    cfos_ = cfos();
}

}  // namespace blindmimo::equalize
