#include "equalize/relock.h"

#include "equalize/carrier.h"
#include "equalize/channel.h"
#include "equalize/fir.h"
#include "sync/mth_power.h"

namespace blindmimo::equalize {
namespace {

constexpr int kRounds = 4;           // at most; one is enough unless the symbol clock is far off
constexpr double kCfoChange = 0.02;  // cycles a symbol; well short of any constellation's alias
constexpr float kSameChannel =
    0.8f;                           // squared cosine; a fit to another channel's decisions has less
constexpr float kMoreNoise = 1.3f;  // chance moves the noise's power by a tenth at most
// Of the samples' power. At a higher SNR, what a fit leaves is mostly its own error.
constexpr float kHarmless = 3e-4f;

bool are_alike(const Taps& a, const Taps& b) {
    for (int k = 0; k < a.inputs; ++k) {
        Sample product;
        float first = 0, second = 0;
        for (int o = 0; o < a.outputs; ++o) {
            for (int l = 0; l < a.length; ++l) {
                product += std::conj(a(o, k, l)) * b(o, k, l);
                first += std::norm(a(o, k, l));
                second += std::norm(b(o, k, l));
            }
        }
        if (!(std::norm(product) > kSameChannel * first * second)) return false;
    }
    return true;
}

class Relocker {
public:
    Relocker(const Signal& samples, const Taps& taps, const std::vector<Sender>& senders)
        : senders_(senders),
          count_(samples.count()),
          edge_(taps.length / 2),
          canceller_(taps.inputs, fft_size()),
          padded_(samples.rows(), fft_size()),
          z_(taps.inputs, count_),
          symbols_(taps.inputs, count_, taps.length),
          weights_(1, count_),
          carriers_(senders.size(), Carrier(count_)),
          var_(senders.size()) {
        for (int row = 0; row < samples.rows(); ++row) {
            std::copy_n(samples.re(row), count_, padded_.re(row));
            std::copy_n(samples.im(row), count_, padded_.im(row));
        }
        std::fill(weights_[0] + edge_, weights_[0] + count_ - edge_, 1.f);
    }

    // Each stream is scaled to its expected power, as the burst may be louder than the last.
    void equalise(const Taps& taps, const NoiseModel& noise) {
        canceller_.set_channel(taps, noise.whitening());
        canceller_.set_samples(padded_);
        canceller_.solve();
        for (int k = 0; k < z_.rows(); ++k) {
            float power = 1e-30f;
            for (int t = edge_; t < count_ - edge_; ++t)
                power += std::norm(canceller_.z().at(k, t));
            const float gain =
                std::sqrt((1 + canceller_.z_var()[k]) * (count_ - 2 * edge_) / power);
            for (int t = 0; t < count_; ++t) z_.set(k, t, gain * canceller_.z().at(k, t));
        }
    }

    void find_carrier(int k, bool drift) {
        const auto& [points, constellation, cfo] = senders_[k];
        Eigen::ArrayXcf steady(count_);
        Sample turn = 1.f / (points.tilt * points.half_step);
        const Sample step = std::polar(1.f, float(-kTwoPi * cfo));
        for (int t = 0; t < count_; ++t, turn *= step) steady[t] = z_.at(k, t) * turn;
        SpectralLine line = viterbi_viterbi(steady, constellation, drift ? kCfoChange : 0,
                                            Eigen::ArrayXf::Map(weights_[0], count_));
        for (int t = 0; t < count_; ++t) line.cycles[t] += cfo * t;
        carriers_[k].set_cycles(line.cycles.data());
    }

    // The M-th power is a rough guide for QAM, so decisions then correct the carrier.
    void decide(int k, bool drift) {
        float noise_var = canceller_.z_var()[k];
        for (int pass = 0; pass < 3; ++pass) {
            if (pass && drift) {
                carriers_[k].measure(z_, symbols_, k);
                carriers_[k].smooth(kSmoothings[2]);
            }
            const SoftMeans means =
                soft_decisions(z_, {k, 0, count_}, carriers_[k].cycles(), weights_[0], noise_var,
                               senders_[k].points, symbols_);
            noise_var = std::max(noise_var, means.noise);
            var_[k] = means.var;
        }
    }

    // Also returns the power that they leave, over all rows.
    std::pair<Taps, float> fit() const {
        const Signal inner = padded_.part(edge_, count_ - 2 * edge_);
        Taps taps = fit_channel(inner, symbols_, edge_, 2 * edge_ + 1, var_);
        const float left = energy(residual(inner, taps, symbols_, edge_)) / float(inner.count());
        return {std::move(taps), left};
    }

    std::vector<std::vector<double>> cycles() const {
        std::vector<std::vector<double>> all(carriers_.size(), std::vector<double>(count_));
        for (std::size_t k = 0; k < all.size(); ++k)
            for (int t = 0; t < count_; ++t) all[k][t] = carriers_[k].at(t);
        return all;
    }

private:
    int fft_size() const {
        int size = kShortestFft;
        while (size < count_ + edge_ || size < 2 * (edge_ + NoiseModel::kLongest) + 1) size *= 2;
        return size;
    }

    const std::vector<Sender>& senders_;
    int count_, edge_;
    Canceller canceller_;
    Signal padded_, z_, symbols_;
    Reals weights_;
    std::vector<Carrier> carriers_;
    std::vector<float> var_;
};

}  // namespace

std::optional<Relocked> relock(const Signal& samples, const Taps& taps, const NoiseModel& noise,
                               const std::vector<Sender>& senders, bool drift) {
    const float allowed =
        kMoreNoise * noise.power() + kHarmless * energy(samples) / float(samples.count());
    Relocker relocker(samples, taps, senders);
    Taps latest = taps;
    for (int round = 0; round < kRounds; ++round) {
        relocker.equalise(latest, noise);
        for (int k = 0; k < taps.inputs; ++k) {
            if (!round) relocker.find_carrier(k, drift);
            relocker.decide(k, drift);
        }
        float left;
        std::tie(latest, left) = relocker.fit();
        if (!are_alike(taps, latest)) break;
        if (left < allowed) return Relocked{latest, relocker.cycles()};
    }
    return {};
}

}  // namespace blindmimo::equalize
