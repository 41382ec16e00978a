#include "estimate/search.h"

#include <utility>

#include "model/labelling.h"
#include "validate/thresholds.h"

namespace blindmimo {
namespace {

// Fits closer than this in log-likelihood are not told apart by the samples.
constexpr double kTie = 3;

// Whether two fits are farther apart than estimation error could put them.
bool differ(const Fit& a, const Fit& b, const Projection& block) {
    const Model& model = block.model;
    const double power = model.largest([](const Constellation& c) { return c.power; });
    const double tolerance =
        a.noise_var * model.width() / power * (1 + 4.0 * model.sources() / block.count());
    return labelled_distance(a.channel.matrix, b.channel.matrix, model,
                             a.channel.model().varies()) > tolerance;
}

bool can_learn_colour(const Projection& block) {
    return block.count() >= 8 * block.rows();
}

// The best fit so far under one model of the noise.
struct Branch {
    Branch(Noise noise, double patience) : noise(noise), patience(patience) {}

    Noise noise;
    double patience;
    Outcome best;
    double rival = -INFINITY;  // the log-likelihood of the best fit that gives other symbols
    int step = 0, fruitless = 0;
    int returns = 0;      // of those fruitless starts, the ones that climbed to the best fit again
    bool is_new = false;  // the best fit has not been offered for repair

    bool settled() const { return best.doubt == 0; }
};

class Search {
public:
    Search(const Projection& block, Initializer& initializer, const Budget& budget)
        : block_(block),
          initializer_(initializer),
          budget_(budget),
          em_(block, budget.node_limit * block.model.sources()),
          white_{Noise::white, initializer.patience(budget)},
          coloured_{Noise::coloured, std::min(white_.patience, 1.0 * budget.patience) / 4} {}

    Outcome run(const std::optional<InitialEstimate>& hint, Noise last_noise) {
        if (hint && last_noise == Noise::coloured) {
            Branch warm = coloured_;
            attempt_and_repair(warm, *hint);
            const bool is_safe = warm.best.eye_open || budget_.is_hasty;
            if (warm.settled() && warm.best.status == Status::ok && is_safe) return conclude(warm);
        }
        if (hint) attempt_and_repair(white_, *hint);
        if (!white_.settled()) advance(white_);
        if (!budget_.patience) return conclude(white_);
        // A real radio's blocks all fail the test for white noise, and should not all pay for a
        // long search. But while the eye is closed, colour may be a stream that was missed.
        if (wants_colour()) attempt(coloured_, {white_.best.fit.channel});
        if (coloured_.settled() && coloured_.best.eye_open) return conclude(coloured_);
        // Coloured noise leads EM out of many a wrong maximum on an ill-conditioned channel.
        if (!white_.settled() &&
            coloured_.best.fit.log_likelihood > white_.best.fit.log_likelihood + kFarBehind)
            attempt_and_repair(white_, {coloured_.best.fit.channel});

        while (!done(white_) && advance(white_)) continue;
        if (!wants_colour()) return conclude(white_);

        attempt(coloured_, {white_.best.fit.channel});
        while (!done(coloured_) && advance(coloured_)) continue;
        const bool keep_white = white_.best.status == Status::ok && !coloured_.settled();
        const bool no_gain = coloured_.best.fit.log_likelihood <= white_.best.fit.log_likelihood;
        return conclude(keep_white || no_gain ? white_ : coloured_);
    }

private:
    bool wants_colour() const { return white_.best.coloured_residual && can_learn_colour(block_); }

    bool advance(Branch& branch) {
        const auto start = initializer_.next(branch.step++, branch.best.fit);
        if (start) attempt_and_repair(branch, *start);
        return start.has_value();
    }

    void attempt_and_repair(Branch& branch, const InitialEstimate& start) {
        ++branch.fruitless;
        branch.returns += std::abs(attempt(branch, start)) <= kTie;
        if (!budget_.patience) return;
        for (int round = 0; round < 2 && std::exchange(branch.is_new, false); ++round) {
            for (int i = 0; i < block_.model.transmitters; ++i) {
                for (const auto& repair : initializer_.repairs(branch.best, i))
                    attempt(branch, repair);
            }
        }
    }

    // Returns the nats by which the fit leads the best one before it.
    double attempt(Branch& branch, const InitialEstimate& start) {
        const Fit& best = branch.best.fit;
        Fit fit = em_.run(start, branch.noise, best.log_likelihood - kTie, work_left(branch));
        if (!fit.exists()) return -INFINITY;
        const double lead = fit.log_likelihood - best.log_likelihood;
        if (lead > kTie) {
            branch.fruitless = branch.returns = 0;
            branch.is_new = true;
        }
        if (std::abs(lead) < kFarBehind && differ(best, fit, block_)) {
            branch.rival =
                std::max(branch.rival, std::min(fit.log_likelihood, best.log_likelihood));
        }
        if (lead > 0) branch.best = test_fit(block_, em_.completed(std::move(fit)));
        return lead;
    }

    bool done(const Branch& branch) {
        // A short block has so many peaks that a wrong one may draw dozens of starts.
        if (!is_short_block(block_.count(), block_.model) && branch.returns >= budget_.returns)
            return true;
        return branch.fruitless >= branch.best.doubt * branch.patience || work_left(branch) < 0;
    }

    double work_left(const Branch& branch) {
        const int n = block_.model.sources();
        // Given this many samples, the initialisers see any signal that could be decoded.
        const bool is_noise =
            block_.observations() >= std::max(200, 40 * n) && looks_like_noise(white_);
        double allowed = (is_noise ? budget_.noise_work : budget_.work) * (block_.count() + 100) *
                         n * std::min(n, 8);
        if (branch.noise == Noise::coloured) allowed *= 1.25;
        return allowed - initializer_.work - em_.work();
    }

    bool looks_like_noise(const Branch& branch) {
        const bool fit_agrees = branch.best.fit.exists()
                                    ? branch.best.status == Status::no_signal
                                    : budget_.is_hasty && branch.step && !block_.is_overloaded();
        return fit_agrees && !initializer_.sees_signal();
    }

    Outcome conclude(Branch& branch) {
        Status& status = branch.best.status;
        if (status == Status::no_signal && initializer_.sees_signal()) status = Status::poor_fit;
        double& ambiguity = branch.best.statistics[test::ambiguity];
        if (branch.best.fit.exists())
            ambiguity = std::max(branch.rival - branch.best.fit.log_likelihood, -kFarBehind);
        if (status == Status::ok && ambiguity > kThresholds[test::ambiguity])
            status = Status::ambiguous;
        branch.best.is_from_hint = white_.step == 0;
        return std::move(branch.best);
    }

    const Projection& block_;
    Initializer& initializer_;
    const Budget& budget_;
    Em em_;
    Branch white_, coloured_;
};

}  // namespace

Budget::Budget(const DecodeOptions& options) {
    const Effort effort = options.effort;
    const auto choose = [effort](int fast, int balanced, int best) {
        return effort == Effort::fast ? fast : effort == Effort::balanced ? balanced : best;
    };
    samples = choose(1024, 2048, 8192);
    node_limit = choose(16, 64, 512);
    patience = options.is_brief ? 0 : choose(3, 40, 300);
    returns = choose(3, 8, 300);
    beam = choose(8, 32, 256);
    work = options.is_brief ? 5 : choose(30, 4000, 100'000);
    noise_work = choose(0, 30, 2000);
    is_hasty = effort == Effort::fast;
}

Outcome search(const Projection& block, Initializer& initializer, const Budget& budget,
               const std::optional<InitialEstimate>& hint, Noise last_noise) {
    return Search(block, initializer, budget).run(hint, last_noise);
}

bool has_rival(const Projection& block, Initializer& initializer, const Budget& budget,
               const Outcome& peak) {
    const Fit& fit = peak.fit;
    if (peak.doubt == 0 && (peak.eye_open || !fit.channel.coloured())) return false;
    const Outcome best = search(block, initializer, budget, InitialEstimate{fit.channel});
    const double lead = best.fit.log_likelihood - fit.log_likelihood;
    return best.status == Status::ambiguous ||
           (lead > kThresholds[test::ambiguity] && differ(fit, best.fit, block));
}

Outcome refine(const Projection& block, const InitialEstimate& start, int node_limit,
               double allowance, const float* priors, bool is_hasty) {
    Em em(block, node_limit, priors);
    const auto fit = [&](const InitialEstimate& from, Noise noise) {
        return test_fit(block, em.completed(em.run(from, noise, -INFINITY, allowance)));
    };
    const Outcome white = fit(start, Noise::white);
    if (!white.coloured_residual || !can_learn_colour(block)) return white;
    if (is_hasty && (white.status == Status::ok || white.status == Status::low_snr)) return white;
    const Outcome coloured = fit({white.fit.channel}, Noise::coloured);
    const bool likelier =
        white.status != Status::ok &&
        coloured.fit.log_likelihood > white.fit.log_likelihood + kTie * block.model.sources();
    return coloured.status == Status::ok || likelier ? coloured : white;
}

}  // namespace blindmimo
