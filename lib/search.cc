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

class Search {
public:
    Search(const Scene& scene, const Budget& budget, std::uint64_t seed)
        : scene_(scene),
          budget_(budget),
          starts_(scene, seed, budget.beam),
          refiner_(scene, budget.node_limit * scene.model.sources) {}

    Outcome run(const Mat* hint) {
        if (hint && explains_power(*hint, scene_)) attempt(*hint);
        if (best_.verdict.doubt > 0) first_starts();
        if (!done()) {
            const std::vector<Move> moves = moves_for(scene_);
            for (std::size_t i = 0; !done(); ++i) attempt(moves[i % moves.size()]);
        }
        Status& status = best_.verdict.status;
        if (status == Status::no_signal && !looks_like_noise()) status = Status::poor_fit;
        if (status == Status::ok && rival_ > best_.fit.log_likelihood - kTie / 2) {
            status = Status::ambiguous;
        }
        return best_;
    }

private:
    // The parallelepiped is exact where fourth moments are rough: on short blocks and fine
    // grids. Otherwise noise hurts it more than it hurts them.
    void first_starts() {
        const Model& model = scene_.model;
        const bool box_first =
            scene_.white.count() < 2 * model.levels * model.levels * model.sources;
        attempt(box_first ? starts_.from_parallelepiped() : starts_.from_kurtosis());
        if (!done()) attempt(box_first ? starts_.from_kurtosis() : starts_.from_parallelepiped());
    }

    void attempt(Move move) {
        const Fit& best = best_.fit;
        switch (best.exists() ? move : Move::new_rotation) {
            case Move::shake:
                // More noise smooths the likelihood, so that refinement can leave a small peak.
                return attempt(starts_.shaken(best.channel), 2 * best.noise_var);
            case Move::turn:
                return attempt(starts_.turned(best.channel));
            case Move::shear:
                return attempt(starts_.sheared(best.channel));
            case Move::lock_box:
                return attempt(starts_.locked_parallelepiped());
            case Move::lock_best:
                return attempt(starts_.locked(best.channel));
            case Move::new_box:
                return attempt(starts_.from_random_parallelepiped());
            case Move::new_kurtosis:
                return attempt(starts_.from_random_kurtosis());
            case Move::new_rotation:
                return attempt(starts_.from_random_rotation());
        }
    }

    bool done() { return fruitless_ >= best_.verdict.doubt * budget_.patience || work_left() < 0; }

    bool looks_like_noise() {
        return best_.verdict.status == Status::no_signal && !starts_.flattest().beats_noise;
    }

    double work_left() {
        const int n = scene_.model.sources;
        double allowed = budget_.work * (scene_.count() + 100) * n * std::min(n, 8);
        // Given this many samples, fourth moments see any signal that could be decoded.
        if (scene_.white.count() >= std::max(200, 40 * n) && looks_like_noise()) allowed /= 50;
        return allowed - starts_.work() - refiner_.work();
    }

    void attempt(const Mat& channel, double noise_var = 0) {
        ++fruitless_;
        Fit fit = refiner_.refine(channel, noise_var, best_.fit.log_likelihood - kTie, work_left());
        if (!fit.exists()) return;
        const double lead = fit.log_likelihood - best_.fit.log_likelihood;
        if (lead > kTie) fruitless_ = 0;
        if (std::abs(lead) < kTie && differ(best_.fit, fit, scene_)) {
            rival_ = std::max(rival_, std::min(fit.log_likelihood, best_.fit.log_likelihood));
        }
        if (lead > 0) best_ = {fit, judge(scene_, fit)};
    }

    const Scene& scene_;
    Budget budget_;
    Starts starts_;
    Refiner refiner_;
    Outcome best_;
    double rival_ = -INFINITY;  // the log-likelihood of the best fit that gives other symbols
    int fruitless_ = 0;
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

Outcome search(const Scene& scene, const Budget& budget, std::uint64_t seed, const Mat* hint) {
    return Search(scene, budget, seed).run(hint);
}

}  // namespace blindmimo
