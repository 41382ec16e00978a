#include "init/cfo_initializer.h"

#include <numeric>

#include "simd/row_ops.h"
#include "simd/spectrum.h"
#include "simd/stream_ops.h"
#include "sync/shared_cfo.h"

namespace blindmimo {
namespace {

using Eigen::ArrayXf;

// The unwrapped phase of gain * `stream`, averaged around each cell.
Eigen::ArrayXd running_phase(const Samples& stream, Complex gain, int reach) {
    const int count = stream.count(), cell = PhaseTrack::cell_length(count);
    Eigen::ArrayXcd sums((count + cell - 1) / cell);
    for (int m = 0; m < sums.size(); ++m) {
        const auto part = [&](const float* row) {
            return std::accumulate(row + m * cell, row + std::min((m + 1) * cell, count), 0.f);
        };
        sums(m) = {part(stream[0]), part(stream[1])};
    }
    Eigen::ArrayXd angles(sums.size());
    double last = 0;
    for (int m = 0; m < angles.size(); ++m) {
        const int first = std::max(m - reach, 0), end = std::min<int>(m + reach + 1, sums.size());
        const double angle = std::arg(gain * sums.segment(first, end - first).sum());
        angles(m) = last += std::remainder(angle - last, 2 * M_PI);
    }
    return angles;
}

}  // namespace

CfoInitializer::CfoInitializer(const Projection& block, const DecodeOptions& options)
    : block_(block),
      model_(block.model),
      options_(options),
      perturber_(block, options.seed),
      count_(block.count()),
      n_(model_.transmitters) {}

InitialEstimate CfoInitializer::with_cfos(const Mat& matrix, const std::vector<double>& cfo) const {
    std::vector<PhaseTrack> tracks;
    for (const double each : cfo) tracks.emplace_back(count_, each);
    return {{matrix, std::make_shared<CfoModel>(block_, std::move(tracks))}};
}

std::optional<InitialEstimate> CfoInitializer::next(int step, const Fit& best) {
    const Constellation& c = model_[0];
    const int rows = block_.rows();
    const bool separable = !block_.is_overloaded();
    const bool has_power_line = !model_.is_mixed() && (c.harmonic == 2 || c.harmonic == 4);
    if (step == 0 && separable) return from_streams(components(), PhaseNoise::none);
    if (step <= 1 && has_power_line && step == separable)
        return from_lines(Mat::Identity(rows, rows));
    if (step >= 2 && !is_short_block(count_, model_) && !sees_signal()) return {};
    if (step == 2 && separable) return from_streams(components(), PhaseNoise::slow);
    if (step == 3 || step == 4) {
        std::optional<InitialEstimate>& found = static_fits_[step - 3];
        if (!found) found = from_static_search(step == 3 ? common_cfo() : 0);
        return found;
    }
    if (step % 3 == 0 || !best.exists()) {
        if (has_power_line) return from_lines(perturber_.random_rotation(rows));
        return with_cfos(perturber_.random_channel(), std::vector(n_, common_cfo()));
    }
    const Mat jittered = perturber_.jittered(best.channel.matrix);
    if (step % 3 == 2 || has_power_line || !separable)
        return InitialEstimate{{jittered, best.channel.variation}};
    const Mat unmixer = block_.unmixer_of(jittered);
    return from_streams({unmixer, transform(unmixer, block_.whitened())}, PhaseNoise::none);
}

std::vector<InitialEstimate> CfoInitializer::repairs(const Outcome& best, int i) {
    const Fit& fit = best.fit;
    const auto& model = static_cast<const CfoModel&>(fit.channel.model());
    const bool wanders = model.tracks[i].spread() > 2 * M_PI / model_[i].symmetry / 12;
    if (best.status == Status::no_signal ||
        !(wanders || (best.lost_lock && model.is_unlocked(fit, i, best.eye_open)))) {
        return {};
    }
    const Samples streams = cancelled_streams(fit);
    const Carrier carrier = find_carrier(streams, i, model_, i, true);
    Mat matrix = fit.channel.matrix;
    scale_column(matrix, i, carrier.gain / std::abs(carrier.gain), true);
    std::vector<InitialEstimate> starts;
    for (const PhaseNoise noise : {PhaseNoise::none, PhaseNoise::slow, PhaseNoise::fast}) {
        std::vector<PhaseTrack> tracks = model.tracks;
        tracks[i] = track_of(streams, carrier, i, noise);
        starts.push_back({{matrix, std::make_shared<CfoModel>(block_, std::move(tracks))}});
    }
    return starts;
}

bool CfoInitializer::sees_signal() {
    if (!saw_signal_) components();
    return saw_signal_;
}

const Components& CfoInitializer::components() {
    if (components_) return *components_;
    Samples white = block_.whitened();
    const int streams = white.rows() / 2;
    double shared = 0;
    if (streams > 1 && model_.largest([](const Constellation& c) { return !c.is_complex; })) {
        // PAM streams that share a CFO are only told apart once it is taken out.
        remove_cfo(white, shared = strongest_pam_cfo(white));
    }
    components_ = ica({Mat::Identity(2 * streams, 2 * streams), std::move(white)}, true);
    saw_signal_ |= beats_noise(components_->streams, true);
    if (shared) remove_cfo(components_->streams, -shared);
    return *components_;
}

PhaseTrack CfoInitializer::track_of(const Samples& streams, const Carrier& carrier, int transmitter,
                                    PhaseNoise noise) {
    const Constellation& c = model_[transmitter];
    saw_signal_ |= carrier.has_clear_line;
    PhaseTrack track(count_, carrier.cfo);
    if (noise == PhaseNoise::none) return track;
    Samples line = carrier_line(streams, carrier.stream, 1 / std::abs(carrier.gain), c);
    remove_cfo(line, c.harmonic * carrier.cfo);
    const Complex upright = std::polar(1.0, -c.harmonic * std::arg(carrier.gain));
    const bool faint_line = c.is_complex && c.size() > 4;
    const int reach = noise == PhaseNoise::fast ? faint_line : 1 + 2 * faint_line;
    track.add_walk(running_phase(line, upright, reach) / c.harmonic);
    return track;
}

InitialEstimate CfoInitializer::from_streams(const Components& found, PhaseNoise noise) {
    const std::vector<Carrier> carriers = find_carriers(found.streams, model_, true);
    std::vector<PhaseTrack> tracks;
    for (int i = 0; i < n_; ++i) tracks.push_back(track_of(found.streams, carriers[i], i, noise));
    return {{with_carriers(block_.channel_of(found.rotation), carriers, model_),
             std::make_shared<CfoModel>(block_, std::move(tracks))}};
}

// Finds lines in the second or fourth power of mixtures, and a column of the channel from each.
// This needs distinct CFOs but no separation, which drowns in noise on an ill-conditioned channel.
InitialEstimate CfoInitializer::from_lines(const Mat& rotation) {
    const Constellation& c = model_[0];
    const int order = c.harmonic, rows = block_.rows() / 2;
    std::complex<float> moment;
    for (const auto point : c.points) moment += std::pow(point, order) / float(c.size());
    const Samples mixtures = transform(rotation, block_.samples);
    const auto height = [](const ArrayXf& power) { return power(highest_bin(power)); };
    std::vector<ArrayXf> powers;
    for (int i = 0; i < rows; ++i) {
        const Samples square = multiplied(mixtures, i, mixtures, i);
        powers.push_back(order == 2 ? periodogram(square)
                                    : periodogram(multiplied(square, 0, square, 0)));
        saw_signal_ |= height(powers[i]) > std::log(count_) + 6;
    }
    Mat channel(2 * rows, 2 * n_);
    std::vector<double> cfo;
    for (int i = 0; i < n_; ++i) {
        const auto weaker = [&](const ArrayXf& a, const ArrayXf& b) {
            return height(a) < height(b);
        };
        const int best = std::max_element(powers.begin(), powers.end(), weaker) - powers.begin();
        const int bin = highest_bin(powers[best]), size = powers[best].size();
        const double line = peak_frequency(powers[best], bin);
        for (ArrayXf& power : powers) {
            for (int step = -size / count_; step <= size / count_; ++step)
                power((bin + step + size) % size) = 0;
        }
        // With z = g x + ..., the line of y z^(order - 1) is h g^(order - 1) times the moment.
        Samples probe = cfo_phasors({-line}, -count_ / 2.0, count_);
        for (int k = 1; k < order; ++k) probe = multiplied(probe, 0, mixtures, best);
        const auto line_of = [&](const Samples& streams, int stream) {
            return total(multiplied(probe, 0, streams, stream)) /
                   (Complex(moment) * double(count_));
        };
        const Complex gain = std::pow(std::pow(line_of(mixtures, best), 1.0 / order), order - 1);
        for (int r = 0; r < rows; ++r)
            set_complex_entry(channel, r, i, line_of(block_.samples, r) / gain);
        cfo.push_back(line / order);
    }
    return with_cfos(channel, cfo);
}

// Transmitters on one oscillator are a static channel once their CFO is out, and the search for
// that copes with finer constellations and shorter blocks.
InitialEstimate CfoInitializer::from_static_search(double cfo) {
    const StaticView still(block_, cfo);
    std::vector<std::uint8_t> indices(std::size_t(n_) * count_);
    BigMat found(block_.rows(), still.model.sources());
    double noise_var;
    decode(still.block(), still.model, {options_.effort, false, false, -1, options_.seed}, {},
           {indices.data(), found.data(), &noise_var});
    return with_cfos(still.paired(found), std::vector(n_, cfo));
}

// The CFO that the transmitters would have if they shared one.
double CfoInitializer::common_cfo() {
    const Constellation& c = model_[0];
    const auto lines = [&](const Samples& streams, int i, double power) {
        return periodogram(carrier_line(streams, i, std::sqrt(c.power / power), c));
    };
    ArrayXf power = lines(block_.samples, 0, 2 * block_.power(0));
    for (int i = 0; i < block_.rows() / 2; ++i) power += lines(components().streams, i, 2);
    return peak_frequency(power) / c.harmonic;
}

}  // namespace blindmimo
