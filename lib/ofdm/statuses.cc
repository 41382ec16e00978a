// Tests of a frame's fit, for each subcarrier and then for all that are left.
#include "init/random.h"
#include "ofdm/posterior.h"
#include "ofdm/validation.h"

namespace blindmimo::ofdm {
namespace {

// Expected error rates on one axis, above which a stream may as well be noise,
constexpr float kMostErrors = 0.27f, kMostErrorsOnASubcarrier = 0.4f;
// and below which the residual's shape does not matter.
constexpr float kOpenEye = 3e-4f;
// Shares of the evidence that the model's own samples give, below which a fit is poor.
constexpr float kLeastOnASubcarrier = 0.5f, kLeastOverall = 0.7f;
// A noise level and an error rate that show interference.
constexpr float kOverlaid = 2, kOverlaidErrors = 0.1f;
constexpr float kLightTails = 0.97f;  // of the kurtosis that the model's own samples leave
constexpr int kSimulated = 64;        // of those, at least, on each subcarrier
constexpr float kSigmas = 3;          // that are allowed for chance
constexpr double kLeastUsed = 0.6;    // of the points that random data would use
constexpr double kSameStream = 0.5;   // correlation beyond chance

// Drawn once, and used in turn. The count is a prime, so no two subcarriers get the same run.
struct Draws {
    static constexpr int kCount = 8191;
    float re[kCount + kLanes<float>], im[kCount + kLanes<float>], uniform[kCount + kLanes<float>];

    Draws() {
        Random random(0);
        for (int i = 0; i < kCount + kLanes<float>; ++i) {
            const double radius = std::sqrt(-std::log(random.uniform(0, 1)));
            const Sample noise(std::polar(radius, random.uniform(0, 2 * M_PI)));
            re[i] = noise.real(), im[i] = noise.imag(), uniform[i] = random.uniform(0, 0.999999);
        }
    }
};

// The posterior of the model's own samples. `next` counts the draws that are used up.
Posterior simulate(const Frame& frame, const ToneMatrix& channel, int length, int& next) {
    static const Draws draws;
    const int n_tx = frame.n_tx();
    ToneMatrix sent(n_tx, length), noise(n_tx, length), still(n_tx, length);
    for (int i = 0; i < n_tx; ++i) {
        const Constellation& c = frame.model[i];
        const float* const points = reinterpret_cast<const float*>(c.points.data());
        const Floats half_step = splat(std::abs(frame.units[i]));
        for (int t = 0; t < length; ++t, next = (next + kLanes<float>) % Draws::kCount) {
            const Ints index = convert<std::int32_t>(load(draws.uniform + next) * float(c.size()));
            sent(i, t) =
                Complexes{look_up(points, index, 2), look_up(points + 1, index, 2)} * half_step;
            noise(i, t) = {load(draws.re + next), load(draws.im + next)};
            still(i, t).re = splat(1.f);
        }
    }
    return posterior(frame, noise += channel * sent, channel, still, kFittingNodes);
}

// Of each stream's error in the first `length` symbols.
std::array<Floats, kMostStreams> kurtosis(const Posterior& found, int length) {
    const ToneMatrix errors = found.equalizer() * found.residual();
    std::array<Floats, kMostStreams> result{};
    for (int i = 0; i < errors.rows(); ++i) {
        Floats second{}, fourth{};
        for (int t = 0; t < length; ++t) {
            const Floats power = norm(errors(i, t));
            second += power, fourth += power * power;
        }
        result[i] = fourth * float(length) / (second * second + 1e-36f);
    }
    return result;
}

// Sums over the subcarriers that pass their own tests.
struct Pool {
    explicit Pool(int n_tx) : used(n_tx, kMaxPoints), alike(n_tx, n_tx) {}

    void add_decisions(const Frame& frame, const Table<std::uint8_t>& indices, int lane) {
        for (int i = 0; i < frame.n_tx(); ++i) {
            const Constellation& a = frame.model[i];
            for (int t = 0; t < indices.shape[0]; ++t) ++used(i, indices(t, i, lane));
            for (int j = 0; j < i; ++j) {
                const Constellation& b = frame.model[j];
                Sample product;
                for (int t = 0; t < indices.shape[0]; ++t)
                    product += a.points[indices(t, i, lane)] * conj(b.points[indices(t, j, lane)]);
                alike(i, j) += product - Sample(a.mean * conj(b.mean)) * float(indices.shape[0]);
            }
        }
    }

    // The residual of too coarse a constellation has lighter tails than noise.
    bool hides_symbols(int n_tx, int length) const {
        const float limit = kLightTails - kSigmas * std::sqrt(2.f / count / length);
        for (int i = 0; i < n_tx; ++i) {
            if (tails[i] < ideal_tails[i] * limit && errors[i] > kOpenEye * count) return true;
        }
        return false;
    }

    // Whether two streams are one, or a stream keeps to some of its points.
    bool is_degenerate(const Frame& frame, int length) const {
        const double size = double(count) * length;
        for (int i = 0; i < frame.n_tx(); ++i) {
            const int points = frame.model[i].size();
            double crowding = 0;
            for (int p = 0; p < points; ++p) crowding += std::pow(used(i, p) / size, 2);
            if (kLeastUsed * crowding > 1.0 / points + 1 / size) return true;
            for (int j = 0; j < i; ++j) {
                const double share = std::abs(alike(i, j) * frame.units[i] * frame.units[j]) / size;
                if (share > kSameStream + 2 / std::sqrt(size)) return true;
            }
        }
        return false;
    }

    int count = 0;
    float shortfall = 0;  // of the evidence
    float errors[kMostStreams]{}, tails[kMostStreams]{}, ideal_tails[kMostStreams]{};
    Table<int> used;      // (n_tx, points)
    Table<Sample> alike;  // the products of each two streams
};

}  // namespace

std::vector<Status> statuses(const Fit& fit) {
    const Frame& frame = *fit.frame;
    const int count = frame.tones(), n_tx = frame.n_tx(), length = int(fit.symbols.size());
    std::vector<Status> all(count, Status::no_signal);
    if (!(fit.score > 0)) return all;
    std::vector<std::vector<float>> errors(n_tx, std::vector<float>(count));
    Pool pool(n_tx);
    float all_chance = 0;
    int next = 0;
    for (const Group& group : in_groups(every(count))) {
        const Posterior found = expect(fit, group, fit.symbols);
        const Posterior ideal = simulate(frame, found.channel, std::max(length, kSimulated), next);
        const auto tails = kurtosis(found, length), ideal_tails = kurtosis(ideal, length);
        const Floats variance = 2.f * min(max(ideal.evidence, splat(0.01f)), splat(float(n_tx)));
        const Floats chance = kSigmas * square_root(variance / float(length));
        all_chance += group.total(chance);
        Floats worst{};
        for (int i = 0; i < n_tx; ++i) {
            group.scatter(found.errors[i], errors[i]);
            worst = max(worst, found.errors[i]);
        }
        const auto is_poor = ~(found.evidence >= kLeastOnASubcarrier * ideal.evidence - chance) |
                             ((group.gather(fit.level) > kOverlaid) & (worst > kOverlaidErrors));
        for (int lane = 0; lane < group.count; ++lane) {
            const bool is_faded = worst[lane] > kMostErrorsOnASubcarrier;
            Status& status = all[group.tones[lane]];
            status = is_poor[lane] ? Status::poor_fit : is_faded ? Status::low_snr : Status::ok;
            if (status != Status::ok) continue;
            ++pool.count;
            pool.shortfall += kLeastOverall * ideal.evidence[lane] - found.evidence[lane];
            pool.add_decisions(frame, found.indices, lane);
            for (int i = 0; i < n_tx; ++i) {
                pool.errors[i] += found.errors[i][lane];
                pool.tails[i] += tails[i][lane], pool.ideal_tails[i] += ideal_tails[i][lane];
            }
        }
    }
    const auto is_buried = [](const std::vector<float>& own) { return median(own) > kMostErrors; };
    if (std::any_of(errors.begin(), errors.end(), is_buried)) {
        std::replace(all.begin(), all.end(), Status::ok, Status::low_snr);
    } else if (pool.count &&
               (pool.shortfall > all_chance / count / 2 * std::sqrt(pool.count) ||
                pool.hides_symbols(n_tx, length) || pool.is_degenerate(frame, length))) {
        std::replace(all.begin(), all.end(), Status::ok, Status::poor_fit);
    }
    return all;
}

}  // namespace blindmimo::ofdm
