#include "init/static_initializer.h"

#include "init/grid_lock.h"
#include "init/parallelepiped.h"
#include "simd/row_ops.h"
#include "sync/carrier.h"

namespace blindmimo {

enum class StaticInitializer::Move {
    jitter,
    rotate,
    shear,
    swap,
    realign,
    random_channel,
    random_ica,
    random_parallelepiped,
    lock_parallelepiped,
    lock_best,
};

StaticInitializer::StaticInitializer(const Projection& block, const DecodeOptions& options,
                                     int beam)
    : block_(block),
      model_(block.model),
      perturber_(block, options.seed),
      choice_(options.initializers),
      beam_(beam),
      fills_cube_(model_.levels() && !block.is_overloaded()) {}

// With only a few samples for each source, local maxima abound, and each try is cheap.
double StaticInitializer::patience(const Budget& budget) const {
    const double shortness = std::pow(5.0 * model_.sources() / block_.count(), 2);
    return budget.patience * std::clamp(shortness, 1.0, 6.0);
}

std::optional<InitialEstimate> StaticInitializer::next(int step, const Fit& best) {
    const int rows = block_.rows(), direct = fills_cube_ ? 2 : !block_.is_overloaded();
    const bool alone = choice_ == Initializers::ica || choice_ == Initializers::parallelepiped;
    if (choice_ != Initializers::all && step >= (alone ? 1 : direct)) return {};
    if (choice_ == Initializers::parallelepiped && fills_cube_)
        return InitialEstimate{{from_parallelepiped(Mat::Identity(rows, rows))}};
    if (step < direct) {
        // The parallelepiped is exact where fourth moments are rough: on short blocks and fine
        // grids. Otherwise noise hurts it more than it hurts them, and it goes second.
        const bool ica_first = alone || !fills_cube_ ||
                               block_.observations() >= 2 * std::pow(model_.levels(), 2) * rows;
        const Components& found = components();
        const Mat channel = from_streams(found.rotation, found.streams);
        if (ica_first == (step == 0)) return InitialEstimate{{channel}};
        return InitialEstimate{{from_parallelepiped(block_.unmixer_of(channel))}};
    }
    const std::vector<Move> cycle = moves();
    if (cycle.empty()) return {};
    const Move move = best.exists() ? cycle[(step - direct) % cycle.size()] : Move::random_channel;
    // More noise smooths the likelihood, so that EM can leave a small peak.
    return InitialEstimate{{apply(move, best.channel.matrix)},
                           move == Move::jitter ? 2 * best.noise_var : 0};
}

std::vector<InitialEstimate> StaticInitializer::repairs(const Outcome& best, int i) {
    const Constellation& c = model_[i];
    std::vector<InitialEstimate> starts;
    if (best.eye_open || best.status == Status::no_signal || choice_ != Initializers::all)
        return {};
    for (int step = 1; model_.paired && step < c.harmonic / c.symmetry; ++step) {
        starts.push_back({{best.fit.channel.matrix}, best.fit.noise_var});
        scale_column(starts.back().channel.matrix, i, std::polar(1.0, 2 * M_PI * step / c.harmonic),
                     true);
    }
    return starts;
}

// What to try, in turn, while in doubt. Coarse grids trap EM in local maxima, which small moves
// escape. Fine grids and short blocks leave it near the right peak but off the grid.
std::vector<StaticInitializer::Move> StaticInitializer::moves() const {
    using M = Move;
    const M swap = model_.is_mixed() ? M::swap : M::rotate;
    if (block_.is_overloaded()) return {M::random_channel, M::rotate, M::random_channel, swap};
    if (model_.sources() == 1) {
        return fills_cube_ ? std::vector{M::lock_parallelepiped, M::lock_best} : std::vector<M>{};
    }
    if (!fills_cube_) {
        return {M::jitter, M::realign, swap, M::jitter, M::rotate, M::realign, M::random_channel};
    }
    if (model_.levels() == 2) {
        return {M::jitter,         M::rotate,     M::random_parallelepiped,
                M::random_channel, M::random_ica, M::shear};
    }
    if (model_.levels() > 4) {
        return {M::lock_parallelepiped,   M::lock_best, M::jitter, M::lock_parallelepiped,
                M::random_parallelepiped, M::lock_best, M::rotate};
    }
    if (block_.observations() < 25 * model_.sources()) {
        return {M::lock_parallelepiped, M::jitter, M::rotate, M::random_parallelepiped,
                M::lock_best,           M::jitter, M::shear};
    }
    return {M::jitter,         M::rotate, M::jitter, M::rotate,
            M::random_channel, M::jitter, M::shear,  M::rotate};
}

Mat StaticInitializer::apply(Move move, const Mat& best) {
    const int n = model_.sources();
    switch (move) {
        case Move::jitter:
            return perturber_.jittered(best);
        case Move::rotate:
            return perturber_.rotated(best);
        case Move::shear:
            return perturber_.sheared(best);
        case Move::swap:
            return perturber_.swapped(best);
        case Move::realign: {
            const Mat unmixer = block_.unmixer_of(perturber_.jittered(best));
            return from_streams(unmixer, transform(unmixer, block_.whitened()));
        }
        case Move::random_ica: {
            work += block_.observations() * n * n;
            const Mat start = perturber_.random_rotation(n);
            const Components found =
                ica({start, transform(start, block_.whitened())}, model_.paired);
            return from_streams(found.rotation, found.streams);
        }
        case Move::random_parallelepiped:
            return from_parallelepiped(perturber_.random_rotation(n));
        case Move::lock_parallelepiped:
            return locked_to_grid(parallelepiped_);
        case Move::lock_best:
            return locked_to_grid(block_.unmixer_of(best));
        default:
            return fills_cube_ ? perturber_.random_channel() : screened_channel();
    }
}

// The best of many channels, after a few rounds of hard decisions on a part of the block.
Mat StaticInitializer::screened_channel() {
    constexpr int kSamples = 128, kTrials = 8, kRounds = 4;
    constexpr double kStretch = 1.5;
    const int n = model_.sources(), count = std::min(block_.count(), kSamples);
    Samples part(block_.rows(), count);
    for (int r = 0; r < part.rows(); ++r) std::copy_n(block_.samples[r], count, part[r]);
    Detector detector(part, model_, 16 * n);
    Mat best = perturber_.random_channel();
    double least = INFINITY;
    for (int trial = 0; trial < kTrials; ++trial) {
        Mat channel = perturber_.random_channel();
        double residual = INFINITY;
        for (int round = 0; round < kRounds; ++round) {
            const Moments m = detector.moments({channel}, 0);
            channel += kStretch * product(m.ex, inverse(m.xx + 1e-6 * Mat::Identity(n, n)));
            residual = m.ee.trace();
            work += m.nodes + 200 * n;
        }
        if (residual < least) least = residual, best = channel;
    }
    return best;
}

const Components& StaticInitializer::components() {
    return components_ ? *components_ : components_.emplace(ica(block_));
}

const Samples& StaticInitializer::cube_samples() {
    if (!cube_samples_.rows())
        cube_samples_ = with_quarter_rotations(block_.whitened(), model_.paired);
    return cube_samples_;
}

Mat StaticInitializer::from_streams(const Mat& unmixer, const Samples& streams) {
    return with_carriers(block_.channel_of(unmixer), find_carriers(streams, model_, false), model_);
}

Mat StaticInitializer::from_parallelepiped(const Mat& start) {
    const int n = model_.sources(), count = block_.observations(), levels = model_.levels();
    const Parallelepiped found = fit_parallelepiped(cube_samples(), model_, start);
    work += found.scans * n * (count / 16.0 + 4 * n);
    parallelepiped_ = found.unmixer * (levels - 1);
    // Noise inflates it. Where that shows, the known symbol power gives a better scale.
    const double sampling_error = rms_sampling_error(model_, count);
    for (int i = 0; i < n; ++i) {
        const double rms = parallelepiped_.row(i).norm() / std::sqrt(model_.power(i));
        if (rms < 1 - 2 * sampling_error) parallelepiped_.row(i) /= rms;
    }
    return block_.channel_of(parallelepiped_);
}

// Neither the rows' error nor the noise is known until the lock succeeds, so both are drawn.
Mat StaticInitializer::locked_to_grid(const Mat& unmixer) {
    Random& random = perturber_.random;
    const double sparseness = double(model_.levels()) * model_.sources() / block_.observations();
    const double reach = random.log_uniform(0.3, std::max(1.8, 3 * sparseness));
    const LockSettings settings{reach, random.log_uniform(0.3, 6), beam_};
    return block_.channel_of(lock_to_grid(block_, cube_samples(), unmixer, settings, work));
}

}  // namespace blindmimo
