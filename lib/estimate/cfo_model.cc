#include "estimate/cfo_model.h"

#include <numeric>

#include "simd/row_ops.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

// Whether a stream is on its constellation for part of the block, and off it for another.
bool has_bad_stretch(const Fit& fit, int stream) {
    const Samples errors =
        transform(fit.channel.matched_filter().middleRows(2 * stream, 2), *fit.moments.residuals);
    const int parts = std::min(errors.count() / 25, 8);
    if (parts < 2) return false;
    const int length = errors.count() / parts;
    Vec power(parts);
    for (int part = 0; part < parts; ++part) {
        const auto in_row = [&](int row) { return energy(errors[row] + part * length, length); };
        power(part) = (in_row(0) + in_row(1)) / length;
    }
    return power.maxCoeff() > std::max(4 * power.minCoeff(), 0.3);
}

// The same where noise hides that from the errors' power: the lock detector, which is the real part
// of the carrier's line, falls away over one end of the block.
bool fades_at_one_end(const Samples& line) {
    constexpr int kParts = 8;
    constexpr double kDeviations = 4;  // chance passes this in about one block of 5,000
    const int length = line.count() / kParts, count = kParts * length;
    if (length < 16) return false;
    double sums[kParts + 1] = {};
    for (int part = 0; part < kParts; ++part) {
        const float* const first = line[0] + part * length;
        sums[part + 1] = std::accumulate(first, first + length, sums[part]);
    }
    const double variance = energy(line[0], count) / count - std::pow(sums[kParts] / count, 2);
    for (int cut = 2; cut <= kParts - 2; ++cut) {
        const double before = cut * length, after = count - before;
        const auto [low, high] =
            std::minmax({sums[cut] / before, (sums[kParts] - sums[cut]) / after});
        const double deviation = std::sqrt(variance * (1 / before + 1 / after));
        if (3 * low < high && high - low > kDeviations * deviation) return true;
    }
    return false;
}

}  // namespace

Samples cancelled_streams(const Fit& fit) {
    const Mat minus_filter = -fit.channel.matched_filter();
    return residuals(*fit.moments.symbols, minus_filter, {}, *fit.moments.residuals);
}

CfoModel::CfoModel(const Projection& block, std::vector<PhaseTrack> given)
    : tracks(std::move(given)), block_(block), phase_(1, tracks.size() * block.count()) {
    for (std::size_t i = 0; i < tracks.size(); ++i) tracks[i].write(phase_[0] + i * block.count());
    phasors = to_phasors({phase_[0], int(tracks.size()), block.count()});
}

ChannelModel::Update CfoModel::update(const Fit& fit, double least_gain) const {
    Samples errors = transform(fit.channel.matched_filter(), *fit.moments.residuals);
    rotate(errors, *fit.moments.symbols, true);
    const Mat white = fit.channel.white_matrix();
    std::vector<PhaseTrack> next = tracks;
    double gain = 0;
    for (std::size_t i = 0; i < next.size(); ++i) {
        const double power = block_.model[i].power;
        const double information = power * white.col(2 * i).squaredNorm() / fit.noise_var;
        gain += next[i].improve(errors[2 * i + 1], 1 / power, information);
    }
    if (!(gain > least_gain)) return {};
    return {std::make_shared<CfoModel>(block_, std::move(next)), gain};
}

double CfoModel::complexity_penalty() const {
    // Each CFO was the best of as many as there are samples.
    double penalty = tracks.size() * (std::log(block_.count()) + 2);
    for (const PhaseTrack& track : tracks) penalty += track.complexity_penalty();
    return penalty;
}

bool CfoModel::is_unlocked(const Fit& fit, int i, bool eye_open) const {
    const Constellation& c = block_.model[i];
    if (tracks[i].largest_jump() > 2 * M_PI / c.symmetry / 3) return true;
    if (has_bad_stretch(fit, i)) return true;
    if (eye_open) return false;
    // Along the fitted phase, the line must be stronger than chance could make it.
    Samples streams = cancelled_streams(fit);
    rotate(streams, phasors, true);
    const Samples line = carrier_line(streams, i, 1, c);
    const double sway = std::min(std::pow(c.harmonic * tracks[i].spread(), 2), 1.0);
    const double chance = 2 * (std::log(line.count()) + sway * tracks[i].complexity_penalty()) + 4;
    return !(std::norm(total(line)) > chance * products(line, line).trace()) ||
           fades_at_one_end(line);
}

bool CfoModel::has_lost_lock(const Fit& fit, bool eye_open) const {
    for (std::size_t i = 0; i < tracks.size(); ++i) {
        if (is_unlocked(fit, i, eye_open)) return true;
    }
    return false;
}

void CfoModel::describe(const Mat& matrix, const Projection& block, const Decoded& out) const {
    const std::size_t count = block.count();
    Mat at_start = matrix;
    for (std::size_t i = 0; i < tracks.size(); ++i) {
        const double* const row = phase_[0] + i * count;
        scale_column(at_start, i, std::polar(1.0, row[0]), true);
        std::transform(row, row + count, out.phase + i * count,
                       [first = row[0]](double v) { return v - first; });
        out.cfo[i] = tracks[i].cfo();
    }
    block.export_channel(at_start, out.channel);
}

}  // namespace blindmimo
