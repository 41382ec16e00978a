#include "init/fading_initializer.h"

#include <numeric>
#include <set>

#include "estimate/fading_model.h"
#include "simd/row_ops.h"

namespace blindmimo {
namespace {

int cell_count(const Projection& block) {
    return std::max(block.count() / std::max(16, 2 * block.model.sources()), 1);
}

// By weighted least squares, to a channel that is known in each cell.
InitialEstimate nearest_polynomials(const Projection& block, const std::vector<Mat>& path,
                                    const std::vector<float>& weights,
                                    const std::vector<double>& cfo) {
    const int cells = path.size(), order = std::min({highest_fading_order(block), cells / 3, 5});
    const Samples polynomials = legendre_polynomials(order, cells);
    Samples row(1, cells);
    std::copy(weights.begin(), weights.end(), row[0]);
    const Samples scaled = weighted(polynomials, row[0]);
    const Samples shares = transform(inverse(products(polynomials, scaled)), scaled);
    std::vector<Mat> terms(order + 1, Mat::Zero(path[0].rows(), path[0].cols()));
    for (int k = 0; k <= order; ++k) {
        for (int cell = 0; cell < cells; ++cell) terms[k] += shares[k][cell] * path[cell];
    }
    const Mat mean = terms[0];
    terms.erase(terms.begin());
    return {{mean, std::make_shared<FadingModel>(block, cfo, std::move(terms))}};
}

}  // namespace

FadingInitializer::FadingInitializer(const Projection& block, const DecodeOptions& options,
                                     int windows)
    : block_(block), options_(options), windows_(windows) {
    options_.fading = false;
    options_.noise_var = -1;
}

InitialEstimate FadingInitializer::follow(const Anchor& anchor) const {
    constexpr double kGain = 0.85, kSlopeGain = 0.4;  // of the loop, from cell to cell
    const Model& model = block_.model;
    const int count = block_.count(), rows = block_.rows(), n = model.sources();
    const int cells = cell_count(block_);
    Mat start = anchor.matrix;
    for (int i = 0; i < model.transmitters; ++i)
        scale_column(start, i, std::polar(1.0, -anchor.cfo[i] * anchor.place), true);

    const auto error_in = [&](int cell, const Mat& matrix) {
        const int first = cell * count / cells, length = (cell + 1) * count / cells - first;
        Samples samples(rows, length);
        for (int r = 0; r < rows; ++r) std::copy_n(block_.samples[r] + first, length, samples[r]);
        const auto carriers =
            std::make_shared<ChannelModel>(cfo_phasors(anchor.cfo, first, length));
        Detector detector(samples, model, 16 * n);
        Mat error = Mat::Zero(rows, n);
        for (int round = 0; round < 2; ++round) {  // a better channel corrects some decisions
            const Moments m = detector.moments({matrix + error, carriers}, 0);
            error += product(m.ex, inverse(m.xx + 0.1 * Mat::Identity(n, n)));
        }
        return error;
    };
    std::vector<Mat> path(cells);
    const int first = anchor.place * cells / count;
    for (const int direction : {1, -1}) {
        Mat matrix = start, slope = Mat::Zero(rows, n);
        if (anchor.slope.size()) {
            matrix += anchor.slope * ((first + 0.5) * count / cells - anchor.place);
            slope = anchor.slope * (direction * double(count) / cells);
        }
        for (int cell = first; cell >= 0 && cell < cells; cell += direction) {
            const Mat error = error_in(cell, matrix);
            path[cell] = matrix + kGain * error;
            if (cell != first) slope += kSlopeGain * error;
            matrix = path[cell] + slope;
        }
    }
    return nearest_polynomials(block_, path, std::vector<float>(cells, 1), anchor.cfo);
}

// A track may come out of a deep fade a step of the constellation's symmetry off. The true one is
// the smoother, so the likelihood can choose.
std::vector<InitialEstimate> FadingInitializer::repairs(const Outcome& best, int transmitter) {
    constexpr double kDeepFade = 12;  // half the points' distance, squared, over the noise
    const Channel& channel = best.fit.channel;
    const auto& fading = static_cast<const FadingModel&>(channel.model());
    if (!fading.deviation.rows()) return {};
    const int cells = cell_count(block_), n = channel.matrix.cols();
    std::vector<Mat> path(cells, channel.matrix);
    std::vector<float> power(cells), weights(cells);
    for (int cell = 0; cell < cells; ++cell) {
        const int middle = (2 * cell + 1) * block_.count() / (2 * cells);
        for (int entry = 0; entry < fading.deviation.rows(); ++entry)
            path[cell](entry / n, entry % n) += fading.deviation[entry][middle];
        power[cell] = path[cell].col(2 * transmitter).squaredNorm() / best.fit.noise_var;
    }
    const float usual = std::accumulate(power.begin(), power.end(), 0.f) / cells;
    for (int cell = 0; cell < cells; ++cell) weights[cell] = std::min(power[cell] / usual, 1.f);

    std::vector<InitialEstimate> starts;
    const int symmetry = block_.model[transmitter].symmetry;
    for (int fade = 1; fade + 1 < cells; ++fade) {
        const double deep = std::min<double>(kDeepFade, usual / 4);
        if (power[fade] > std::min<double>({deep, power[fade - 1], power[fade + 1]})) continue;
        std::vector<float> outside = weights;
        outside[fade] = 0;
        for (const int steps : std::set{1, symmetry - 1}) {
            std::vector<Mat> turned = path;
            const Complex turn = std::polar(1.0, 2 * M_PI * steps / symmetry);
            for (int cell = fade; cell < cells; ++cell)
                scale_column(turned[cell], transmitter, turn, true);
            starts.push_back(nearest_polynomials(block_, turned, outside, fading.cfo()));
        }
    }
    return starts;
}

std::optional<InitialEstimate> FadingInitializer::next(int step, const Fit&) {
    if (step >= windows_) return {};
    const Model& model = block_.model;
    const int rows = block_.rows(), n = model.transmitters;
    const int length = std::min(block_.count(), std::max(48, int(6 * n * model.fineness())));
    // Golden-ratio steps spread the windows evenly, however many are tried.
    const int first = std::fmod(0.5 + 0.618 * step, 1) * (block_.count() - length);
    std::vector<double> window(rows * length), channel(rows * 2 * n), phase(n * length);
    for (int r = 0; r < rows; ++r)
        std::copy_n(block_.samples[r] + first, length, &window[r * length]);
    std::vector<std::uint8_t> indices(n * length);
    Anchor anchor{first + length / 2, {}, std::vector<double>(n)};
    double noise_var;
    const Status status = decode({window.data(), rows, length}, model, options_, {},
                                 {indices.data(), channel.data(), &noise_var, nullptr, nullptr,
                                  phase.data(), anchor.cfo.data()});
    if (std::isnan(noise_var) || status == Status::no_signal)
        return InitialEstimate{{Mat::Constant(rows, 2 * n, NAN)}};
    anchor.matrix = Eigen::Map<BigMat>(channel.data(), rows, 2 * n);
    for (int i = 0; i < n; ++i)
        scale_column(anchor.matrix, i, std::polar(1.0, phase[i * length + length / 2]), true);
    return follow(anchor);
}

}  // namespace blindmimo
