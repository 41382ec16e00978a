#include "drift/drift_search.h"

#include <cmath>

#include "drift/drift_starts.h"
#include "simd/row_ops.h"
#include "starts.h"

namespace blindmimo {
namespace {

constexpr double kWorthwhile = 5;  // nats

class DriftSearch {
public:
    DriftSearch(Scene& scene, const DecodeOptions& options, double* phase)
        : scene_(scene),
          options_(options),
          budget_(budget_for(options.effort)),
          n_(scene.model.transmitters()),
          count_(scene.count()),
          node_limit_(budget_.node_limit * scene.model.sources),
          refiner_(scene, node_limit_),
          shaker_(scene, options.seed, budget_.beam),
          phase_(phase) {}

    Outcome run(const Mat* hint, const double* hint_rate, double* rate) {
        if (hint) attempt(from_hint(*hint, hint_rate));
        if (best_.verdict.doubt > 0 || !suspects_.empty()) search();
        if (!best_.fit.exists()) return best_;
        apply(tracks_);
        if (best_.verdict.uneven_noise && best_.verdict.status != Status::no_signal) {
            Outcome again = refine_and_judge(scene_, best_.fit.channel, best_.fit.noise_var,
                                             node_limit_, 4 * one_pass());
            if (again.fit.coloured()) best_ = again;
        }
        if (best_.verdict.status == Status::ok && adrift_) best_.verdict.status = Status::poor_fit;
        // The caller's channel is the one at the first sample.
        for (int i = 0; i < n_; ++i) {
            double* const row = phase_ + std::ptrdiff_t(i) * count_;
            turn_transmitter(best_.fit.channel, i, row[0]);
            std::transform(row, row + count_, row,
                           [first = row[0]](double v) { return v - first; });
            rate[i] = tracks_[i].rate();
        }
        scene_.turns = phasors({phase_, n_, count_});
        return best_;
    }

private:
    void search() {
        DriftStarts starts(scene_);
        const double patience = 3 + budget_.patience / 3.0;
        const double work_limit = (100 + budget_.work / 4) * n_ * one_pass();
        const int n = scene_.model.sources;
        retune_suspects(starts);
        fruitless_ = 0;
        for (int step = 0;
             fruitless_ < best_.verdict.doubt * patience && refiner_.work() < work_limit; ++step) {
            if (step == 0) {
                attempt(starts.from_separation(Wander::none));
            } else if (step == 1) {
                attempt(starts.from_lines(Mat::Identity(n, n)));
                const bool enough_samples = count_ >= 25 * n;
                if (enough_samples && best_.verdict.status == Status::no_signal &&
                    !starts.saw_a_line())
                    return;
            } else if (step == 2) {
                attempt(starts.from_separation(Wander::slowly));
            } else if (step <= 4) {
                attempt(from_still_search(starts, step == 3 ? starts.common_rate() : 0));
            } else if (step % 3 == 0 || !best_.fit.exists()) {
                attempt(starts.from_lines(shaker_.random_rotation()));
            } else {
                attempt({shaker_.shaken(best_.fit.channel), tracks_});
            }
            retune_suspects(starts);
        }
    }

    // With the others taken out, one transmitter shows its line far more clearly.
    void retune_suspects(DriftStarts& starts) {
        const int fruitless = fruitless_;
        const double before = best_.fit.log_likelihood;
        for (int tries = 0; !suspects_.empty() && tries < 2 * n_; ++tries) {
            const int i = suspects_.back();
            suspects_.pop_back();
            const Guess best{best_.fit.channel, tracks_};
            const Eigen::VectorXcd stream = alone(i);
            for (const Wander wander : {Wander::none, Wander::slowly, Wander::quickly}) {
                Guess guess = best;
                starts.tune(guess, i, stream, wander);
                attempt(guess);
            }
        }
        fruitless_ = best_.fit.log_likelihood > before + kWorthwhile ? 0 : fruitless;
    }

    // One transmitter's turned symbols, as the samples show them once the others are taken out.
    Eigen::VectorXcd alone(int i) const {
        const auto row = [&](const auto& rows) {
            return Eigen::Map<const Eigen::VectorXcf>(&rows[std::size_t(i) * count_], count_)
                .cast<std::complex<double>>();
        };
        const Fit& fit = best_.fit;
        return row(fit.moments.symbols) +
               row(fit.moments.matched) / fit.channel.col(2 * i).squaredNorm();
    }

    // Whether a transmitter's line, along its fitted phase, is more than chance could make it.
    bool is_locked(int i) const {
        const Samples& turns = scene_.turns;
        Eigen::VectorXcd stream = alone(i);
        for (int t = 0; t < count_; ++t)
            stream(t) *= std::complex<double>(turns[2 * i][t], -turns[2 * i + 1][t]);
        const int order = 2 * scene_.model.axes();
        const Eigen::VectorXcd line = raised(stream, order);
        const double sway = std::min(std::pow(order * tracks_[i].spread(), 2), 1.0);
        const double chance = 2 * (std::log(count_) + sway * tracks_[i].freedom()) + 4;
        return std::norm(line.sum()) > chance * line.squaredNorm();
    }

    // Whether a transmitter is on its grid for part of the block and off it for another.
    bool lets_go(int i) const {
        const int parts = std::min(count_ / 25, 8);
        if (parts < 2) return false;
        const int length = count_ / parts;
        const Eigen::Map<const Eigen::MatrixXcf> errors(
            &best_.fit.moments.matched[std::size_t(i) * count_], length, parts);
        const Vec power = errors.colwise().squaredNorm().transpose().cast<double>();
        const double half_step = best_.fit.channel.col(2 * i).squaredNorm();
        return power.maxCoeff() >
               std::max(4 * power.minCoeff(), 0.3 * length * half_step * half_step);
    }

    // The judge sees the streams together, and so misses one that is off its frequency or has
    // slipped from one side of the grid to the next.
    void find_suspects(bool is_new) {
        const double symmetry = M_PI / scene_.model.axes();
        adrift_ = false;
        if (is_new) suspects_.clear();
        if (best_.verdict.status == Status::no_signal) return;
        for (int i = 0; i < n_; ++i) {
            const bool lost = tracks_[i].jolt() > symmetry / 3 || lets_go(i) ||
                              !(best_.verdict.on_grid || is_locked(i));
            if (is_new && (lost || tracks_[i].spread() > symmetry / 12)) suspects_.push_back(i);
            adrift_ |= lost;
        }
        if (adrift_) best_.verdict.doubt = 1;
    }

    Guess from_hint(Mat channel, const double* rate) const {
        std::vector<PhaseTrack> tracks;
        for (int i = 0; i < n_; ++i) {
            turn_transmitter(channel, i, rate[i] * count_ / 2);
            tracks.emplace_back(count_, rate[i]);
        }
        return {channel, tracks};
    }

    // Transmitters on one oscillator are a still channel once their offset is out, and the
    // search for that copes with finer grids and shorter blocks.
    Guess from_still_search(const DriftStarts& starts, double rate) const {
        const Model& model = scene_.model;
        const Model still{n_ * model.axes(), model.levels, !model.in_phase_only};
        DecodeOptions options = options_;
        options.drift = false;
        options.noise_var = -1;
        std::vector<std::uint8_t> levels(std::size_t(still.sources) * count_);
        std::vector<double> channel(model.sources * still.sources);
        double noise_var;
        decode({starts.steadied(rate).data(), model.sources, count_}, still, options, {},
               {levels.data(), channel.data(), &noise_var});
        return {paired_up(channel.data(), model.sources, model), {std::size_t(n_), {count_, rate}}};
    }

    // Refines the channel and the phases in turn.
    void attempt(Guess guess) {
        constexpr int kMaxRounds = 20;
        constexpr double kSettled = 1;  // nats
        ++fruitless_;
        Fit fit{guess.channel, {}};
        for (int round = 0;; ++round) {
            apply(guess.tracks);
            const double before = fit.log_likelihood;
            fit = refiner_.refine(fit.channel, Noise::white, fit.noise_var, -INFINITY,
                                  2 * one_pass());
            if (!fit.exists()) return;
            const double rise = fit.log_likelihood - before;
            const bool hopeless = fit.log_likelihood + kMaxRounds * rise < best_.fit.log_likelihood;
            if (round == kMaxRounds || rise < kSettled || hopeless) break;
            std::vector<PhaseTrack> next = guess.tracks;
            const double gain = improve(next, fit);
            if (gain < kSettled && refiner_.settled()) break;
            guess.tracks = std::move(next);
            // When decisions are sure, a small step lands on the peak and needs no second look.
            if (gain < 2 * kWorthwhile && fit.moments.errors.mean() < 0.01) break;
        }
        // Each offset was the best of as many as there are samples.
        for (const PhaseTrack& track : guess.tracks)
            fit.log_likelihood -= track.freedom() + std::log(count_) + 2;
        const double lead = fit.log_likelihood - best_.fit.log_likelihood;
        if (lead > kWorthwhile) fruitless_ = 0;
        if (!(lead > 0)) return;
        best_ = {fit, judge(scene_, fit)};
        tracks_ = std::move(guess.tracks);
        find_suspects(lead > kWorthwhile);
    }

    double improve(std::vector<PhaseTrack>& tracks, const Fit& fit) const {
        double gain = 0;
        for (int i = 0; i < n_; ++i) {
            const double stiffness =
                2 * scene_.model.power() * fit.channel.col(2 * i).squaredNorm();
            const std::size_t row = std::size_t(i) * count_;
            gain += tracks[i].improve(&fit.moments.symbols[row], &fit.moments.matched[row],
                                      stiffness, fit.noise_var);
        }
        return gain;
    }

    void apply(const std::vector<PhaseTrack>& tracks) {
        for (int i = 0; i < n_; ++i) tracks[i].write(phase_ + std::ptrdiff_t(i) * count_);
        scene_.turns = phasors({phase_, n_, count_});
    }

    // About the work of one look at clean samples.
    double one_pass() const { return 4.0 * scene_.model.sources * (count_ + 100); }

    Scene& scene_;
    const DecodeOptions& options_;
    Budget budget_;
    int n_, count_, node_limit_;
    Refiner refiner_;
    Starts shaker_;
    double* phase_;
    Outcome best_{};
    std::vector<PhaseTrack> tracks_;
    std::vector<int> suspects_;  // transmitters of the best fit whose phase is worth another look
    bool adrift_ = false;
    int fruitless_ = 0;
};

}  // namespace

Outcome search_with_drift(Scene& scene, const DecodeOptions& options, const Mat* hint,
                          const double* hint_rate, const Decoded& out) {
    return DriftSearch(scene, options, out.phase).run(hint, hint_rate, out.rate);
}

}  // namespace blindmimo
