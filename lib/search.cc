#include "search.h"

#include <cmath>
#include <vector>

#include "starts.h"

namespace blindmimo {
namespace {

// Fits closer than this in log-likelihood are not told apart by the samples.
constexpr double kTie = 3;

// Whether some column of `b` is far from every column of `a` and from their negatives.
bool differ(const Fit& a, const Fit& b, const Scene& scene) {
    const double tolerance =
        a.noise_var / scene.model.power() * (1 + 4.0 * scene.model.sources / scene.count());
    for (int j = 0; j < b.channel.cols(); ++j) {
        double nearest = INFINITY;
        for (int i = 0; i < a.channel.cols(); ++i) {
            nearest = std::min({nearest, (a.channel.col(i) - b.channel.col(j)).squaredNorm(),
                                (a.channel.col(i) + b.channel.col(j)).squaredNorm()});
        }
        if (nearest > tolerance) return true;
    }
    return false;
}

// A quick test that spares refinement when the channel has changed beyond recognition.
bool explains_power(const Mat& channel, const Scene& scene) {
    const Vec power = channel.rowwise().squaredNorm() * scene.model.power();
    const double noise = scene.power.minCoeff();
    return ((power - scene.power).array().abs() < 0.4 * scene.power.array() + noise).all();
}

enum class Move { shake, turn, shear, lock_box, lock_best, new_box, new_kurtosis, new_rotation };

// What to try, in turn, while in doubt. Coarse grids trap refinement in wrong peaks, which small
// moves escape. Fine grids and short blocks leave it near the right peak but off the grid.
std::vector<Move> moves_for(const Scene& scene) {
    using M = Move;
    const Model& model = scene.model;
    if (model.sources == 1) return {M::lock_box, M::lock_best};
    if (model.levels == 2) {
        return {M::shake, M::turn, M::new_box, M::new_rotation, M::new_kurtosis, M::shear};
    }
    if (model.levels > 4) {
        return {M::lock_box, M::lock_best, M::shake, M::lock_box,
                M::new_box,  M::lock_best, M::turn};
    }
    if (scene.white.count() < 25 * model.sources) {
        return {M::lock_box, M::shake, M::turn, M::new_box, M::lock_best, M::shake, M::shear};
    }
    return {M::shake, M::turn, M::shake, M::turn, M::new_rotation, M::shake, M::shear, M::turn};
}

// With only a few samples for each source, false peaks abound, and each start is cheap.
double hardness(const Scene& scene) {
    return std::clamp(std::pow(5.0 * scene.model.sources / scene.count(), 2), 1.0, 6.0);
}

bool can_learn_colour(const Scene& scene) {
    return scene.count() >= 8 * scene.model.sources;
}

// The best fit so far under one model of the noise.
struct Track {
    Noise noise;
    double patience;
    Outcome best{};
    double rival = -INFINITY;  // the log-likelihood of the best fit that gives other symbols
    int fruitless = 0;

    bool settled() const { return best.verdict.doubt == 0; }
};

class Search {
public:
    Search(const Scene& scene, const Budget& budget, std::uint64_t seed)
        : scene_(scene),
          budget_(budget),
          starts_(scene, seed, budget.beam),
          refiner_(scene, budget.node_limit * scene.model.sources),
          white_{Noise::white, budget.patience * hardness(scene)},
          coloured_{Noise::coloured, budget.patience / 4.0} {}

    Outcome run(const Mat* hint) {
        if (hint && explains_power(*hint, scene_)) attempt(white_, *hint);
        if (!white_.settled()) attempt(white_, first_start(0));
        // A real radio's blocks all fail the test for white noise, and should not all pay for a
        // long search. But off the grid, what looks like colour may be a stream that was missed.
        if (wants_colour()) attempt(coloured_, white_.best.fit.channel);
        if (coloured_.settled() && coloured_.best.verdict.on_grid) return conclude(coloured_);

        if (!done(white_)) attempt(white_, first_start(1));
        persist(white_);
        if (!wants_colour()) return conclude(white_);

        attempt(coloured_, white_.best.fit.channel);
        for (int which : {0, 1}) {
            if (!done(coloured_)) attempt(coloured_, first_start(which));
        }
        persist(coloured_);
        const bool keep_white = white_.best.verdict.status == Status::ok && !coloured_.settled();
        const bool no_gain = coloured_.best.fit.log_likelihood <= white_.best.fit.log_likelihood;
        return conclude(keep_white || no_gain ? white_ : coloured_);
    }

private:
    // The parallelepiped is exact where fourth moments are rough: on short blocks and fine
    // grids. Otherwise noise hurts it more than it hurts them, and it goes second.
    Mat first_start(int which) {
        const Model& model = scene_.model;
        const bool box_first =
            scene_.white.count() < 2 * model.levels * model.levels * model.sources;
        return box_first == (which == 0) ? starts_.from_parallelepiped() : starts_.from_kurtosis();
    }

    bool wants_colour() const {
        return white_.best.verdict.uneven_noise && can_learn_colour(scene_);
    }

    void persist(Track& track) {
        if (done(track)) return;
        const std::vector<Move> moves = moves_for(scene_);
        for (std::size_t i = 0; !done(track); ++i) {
            const Fit& best = track.best.fit;
            const Move move = best.exists() ? moves[i % moves.size()] : Move::new_rotation;
            // More noise smooths the likelihood, so that refinement can leave a small peak.
            attempt(track, start_for(move, best.channel),
                    move == Move::shake ? 2 * best.noise_var : 0);
        }
    }

    Mat start_for(Move move, const Mat& best) {
        switch (move) {
            case Move::shake:
                return starts_.shaken(best);
            case Move::turn:
                return starts_.turned(best);
            case Move::shear:
                return starts_.sheared(best);
            case Move::lock_box:
                return starts_.locked_parallelepiped();
            case Move::lock_best:
                return starts_.locked(best);
            case Move::new_box:
                return starts_.from_random_parallelepiped();
            case Move::new_kurtosis:
                return starts_.from_random_kurtosis();
            default:
                return starts_.from_random_rotation();
        }
    }

    void attempt(Track& track, const Mat& channel, double noise_var = 0) {
        ++track.fruitless;
        const Fit& best = track.best.fit;
        const Fit fit = refiner_.refine(channel, track.noise, noise_var, best.log_likelihood - kTie,
                                        work_left(track));
        if (!fit.exists()) return;
        const double lead = fit.log_likelihood - best.log_likelihood;
        if (lead > kTie) track.fruitless = 0;
        if (std::abs(lead) < kTie && differ(best, fit, scene_)) {
            track.rival = std::max(track.rival, std::min(fit.log_likelihood, best.log_likelihood));
        }
        if (lead > 0) track.best = {fit, judge(scene_, fit)};
    }

    bool done(const Track& track) {
        return track.fruitless >= track.best.verdict.doubt * track.patience || work_left(track) < 0;
    }

    double work_left(const Track& track) {
        const int n = scene_.model.sources;
        double allowed = budget_.work * (scene_.count() + 100) * n * std::min(n, 8);
        if (track.noise == Noise::coloured) allowed *= 1.25;
        // Given this many samples, fourth moments see any signal that could be decoded.
        if (scene_.white.count() >= std::max(200, 40 * n) && looks_like_noise(white_))
            allowed /= 50;
        return allowed - starts_.work() - refiner_.work();
    }

    bool looks_like_noise(const Track& track) {
        return track.best.verdict.status == Status::no_signal && !starts_.flattest().beats_noise;
    }

    Outcome conclude(Track& track) {
        Status& status = track.best.verdict.status;
        if (status == Status::no_signal && !looks_like_noise(track)) status = Status::poor_fit;
        if (status == Status::ok && track.rival > track.best.fit.log_likelihood - kTie / 2) {
            status = Status::ambiguous;
        }
        return track.best;
    }

    const Scene& scene_;
    Budget budget_;
    Starts starts_;
    Refiner refiner_;
    Track white_, coloured_;
};

}  // namespace

Budget budget_for(Effort effort) {
    switch (effort) {
        case Effort::fast:
            return {1024, 16, 3, 8, 30};
        case Effort::balanced:
            return {2048, 64, 40, 32, 4000};
        default:
            return {8192, 512, 300, 256, 100'000};
    }
}

Outcome refine_and_judge(const Scene& scene, const Mat& start, double noise_var, int node_limit,
                         double allowance) {
    Refiner refiner(scene, node_limit);
    const Fit white = refiner.refine(start, Noise::white, noise_var, -INFINITY, allowance);
    const Verdict verdict = judge(scene, white);
    if (!verdict.uneven_noise || !can_learn_colour(scene)) return {white, verdict};
    const Fit coloured = refiner.refine(white.channel, Noise::coloured, 0, -INFINITY, allowance);
    const Verdict second = judge(scene, coloured);
    const bool likelier =
        verdict.status != Status::ok &&
        coloured.log_likelihood > white.log_likelihood + kTie * scene.model.sources;
    return second.status == Status::ok || likelier ? Outcome{coloured, second}
                                                   : Outcome{white, verdict};
}

Outcome search(const Scene& scene, const Budget& budget, std::uint64_t seed, const Mat* hint) {
    return Search(scene, budget, seed).run(hint);
}

}  // namespace blindmimo
