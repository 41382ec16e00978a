#include "estimate/rounding.h"

#include "estimate/cfo_model.h"
#include "init/parallelepiped.h"
#include "init/perturber.h"
#include "model/labelling.h"
#include "simd/row_ops.h"
#include "simd/stream_ops.h"
#include "sync/carrier.h"
#include "sync/shared_cfo.h"

namespace blindmimo {
namespace {

// A parallelepiped, and how the streams that it unmixes lie to the levels.
class Shape {
public:
    Shape(const Mat& faces, const Samples& white, const Model& model, bool drift)
        : unmixer(faces),
          streams(transform(faces, white)),
          gain(model.transmitters),
          distance(model.transmitters) {
        if (drift) remove_carriers(white, model);
        for (int i = 0; i < model.transmitters; ++i) find_margin(i, model);
    }

    Mat unmixer;
    Samples streams;
    std::vector<double> cfo;  // only with drift
    // For each transmitter: the outer level plus its margin, and the mean square distance from
    // the levels that the stream then has.
    Vec gain, distance;

private:
    // A stream that spins fills a disc, which the fit separates as it does a square.
    void remove_carriers(const Samples& white, const Model& model) {
        for (const Carrier& carrier : find_carriers(streams, model, true)) {
            const Complex phasor = carrier.gain / std::abs(carrier.gain);
            scale_column(unmixer.transpose(), carrier.stream, phasor, true);
            cfo.push_back(carrier.cfo);
        }
        streams = transform(unmixer, white);
        rotate(streams, cfo_phasors(cfo, -white.count() / 2.0, white.count()), true);
    }

    // The symbols' known power gives the gain to within its sampling error, and the levels pin it.
    void find_margin(int i, const Model& model) {
        constexpr double kStep = 0.4;  // of the outer level; a step of 1 could miss the grid
        const int peak = model.levels() - 1, first = i * model.width();
        const int rows = 1 + model[i].is_complex;
        const auto at = [&](double trial) {
            return grid_moments(streams, first, rows, trial, peak);
        };
        const double by_power =
            std::sqrt(model[i].power / model.width()) / unmixer.row(first).norm();
        const double reach = 3 * by_power * rms_sampling_error(model, rows * streams.count());
        double trial = std::max(by_power - reach, cfo.empty() ? peak : 0.0);
        GridMoments best = at(trial);
        while ((trial += kStep) < by_power + reach) {
            if (const GridMoments m = at(trial); m.distance < best.distance) best = m;
        }
        gain(i) = best.xx / best.zx;
        distance(i) = at(gain(i)).distance;
        if (rows < model.width()) {  // a PAM should leave nothing in Q
            const double stray = energy(streams[first + 1], streams.count()) / streams.count();
            distance(i) = (distance(i) + stray * gain(i) * gain(i)) / 2;
        }
    }
};

class Fitter {
public:
    Fitter(const Projection& block, const DecodeOptions& options)
        : block_(block),
          model_(block.model),
          options_(options),
          white_(block.whitened()),
          cube_(with_quarter_rotations(white_, model_.paired)) {}

    // The program has several maxima, so random starts follow until the eye is open or the best
    // has been reached twice. The one that lies nearest to the levels is kept.
    Shape best_maximum(const Mat& first) const {
        constexpr double kOpenEye = 0.2;  // samples that ignore the levels give 1/3
        constexpr double kSameVolume = 0.05;
        const bool is_thorough = options_.effort == Effort::best;
        const int starts = options_.effort == Effort::fast ? 2 : is_thorough ? 32 : 8;
        Perturber perturber(block_, options_.seed);
        Shape best = shape_of(fit_parallelepiped(cube_, model_, first));
        for (int start = 1; start < starts && !(best.distance.maxCoeff() < kOpenEye); ++start) {
            const Mat from = perturber.random_rotation(model_.sources());
            Shape next = shape_of(fit_parallelepiped(cube_, model_, from));
            const double change = log_abs_det(next.unmixer) - log_abs_det(best.unmixer);
            if (!(next.distance.sum() >= best.distance.sum())) best = std::move(next);
            if (std::abs(change) < kSameVolume && !is_thorough) break;
        }
        return best;
    }

    // Where the few samples of the outer level miss a face's centre, the face tilts onto the next
    // level. The true one then lies beside it, over a point halfway from the centre to an edge.
    void level_faces(Shape& best) const {
        constexpr int kEnough = 6;  // outer samples for each source, which all but surround it
        constexpr double kOnLevels = 1e-6;
        const int n = model_.sources(), width = model_.width();
        if (options_.drift || 2.0 * block_.observations() / model_.levels() > kEnough * n) return;
        const Mat centres = inverse(best.unmixer).transpose();
        for (int move = 2; move < 2 * n && best.distance.maxCoeff() > kOnLevels; ++move) {
            Mat points = centres;
            for (int j = 0; j < n; ++j)
                points.row(j) += (move % 2 ? 0.5 : -0.5) * centres.row((j + move / 2) % n);
            const Shape beside = shape_of(faces_at(cube_, model_, points));
            Mat faces = best.unmixer;
            for (int i = 0; i < model_.transmitters; ++i) {
                if (beside.distance(i) < best.distance(i))
                    faces.middleRows(i * width, width) =
                        beside.unmixer.middleRows(i * width, width);
            }
            if (faces != best.unmixer) best = shape_of({faces, 0});
        }
    }

private:
    Shape shape_of(const Parallelepiped& found) const {
        return {found.unmixer, white_, model_, options_.drift};
    }

    const Projection& block_;
    const Model& model_;
    const DecodeOptions& options_;
    const Samples white_, cube_;
};

std::shared_ptr<const ChannelModel> with_cfos(const Projection& block,
                                              const std::vector<double>& cfos) {
    std::vector<PhaseTrack> tracks;
    for (const double cfo : cfos) tracks.emplace_back(block.count(), cfo);
    return std::make_shared<CfoModel>(block, std::move(tracks));
}

Rounded round_best_shape(const Projection& block, const DecodeOptions& options,
                         const std::optional<Mat>& hint) {
    const Model& model = block.model;
    const int n = model.sources(), count = block.count(), width = model.width();
    const Fitter fitter(block, options);
    Shape best = fitter.best_maximum(hint ? block.unmixer_of(*hint) : Mat::Identity(n, n));
    fitter.level_faces(best);

    Rounded answer{{}, std::vector<std::uint8_t>(std::size_t(model.transmitters) * count)};
    for (int i = 0; i < model.transmitters; ++i) {
        round_to_grid(best.streams, i * width, 1 + model[i].is_complex, best.gain(i),
                      model.levels() - 1, &answer.indices[std::size_t(i) * count]);
        best.unmixer.middleRows(i * width, width) *= best.gain(i);
    }
    answer.channel.matrix = block.channel_of(best.unmixer);
    answer.distance = best.distance.mean();
    if (options.drift) {
        answer.channel.variation = with_cfos(block, best.cfo);
    } else {
        put_in_standard_order(answer.channel.matrix, answer.indices, model);
    }
    return answer;
}

// Two PAM streams with one CFO can pass for the I and Q of one square. Without that CFO they
// are a real channel, which has no such shape.
Rounded round_with_shared_cfo(const Projection& block, DecodeOptions options) {
    const int n = block.model.transmitters;
    const double cfo = strongest_pam_cfo(block.whitened());
    const StaticView still(block, cfo);
    const Projection real(still.block(), still.model, n, -1);
    if (real.status != Status::ok) return {{}, {}, INFINITY};
    options.drift = false;
    Rounded answer = round_best_shape(real, options, {});
    BigMat channel(block.rows(), n);
    real.export_channel(answer.channel.matrix, channel.data());
    answer.channel = {still.paired(channel), with_cfos(block, std::vector(n, cfo))};
    return answer;
}

}  // namespace

Rounded fit_and_round(const Projection& block, const DecodeOptions& options,
                      const std::optional<Mat>& hint) {
    Rounded answer = round_best_shape(block, options, hint);
    if (!options.drift || !block.model.all_real()) return answer;
    Rounded shared = round_with_shared_cfo(block, options);
    return shared.distance < answer.distance ? shared : answer;
}

}  // namespace blindmimo
