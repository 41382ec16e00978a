#include "ofdm/slips.h"

namespace blindmimo::ofdm {
namespace {

constexpr int kPredictors = 8;            // subcarriers, from which the next one is predicted
constexpr double kPredictorNoise = 0.01;  // of their power: an estimate that is good to 20 dB

using Lags = std::array<int, kPredictors>;
using Weights = std::array<double, kPredictors>;

double sinc(double x) {
    return x ? std::sin(M_PI * x) / (M_PI * x) : 1;
}

// Solves the normal equations by elimination.
Weights predictor(const Lags& lags, double spread) {
    double among[kPredictors][kPredictors];
    Weights weights;
    for (int i = 0; i < kPredictors; ++i) {
        weights[i] = sinc(spread * lags[i]);
        for (int j = 0; j < i; ++j) among[i][j] = among[j][i] = sinc(spread * (lags[i] - lags[j]));
        among[i][i] = 1 + kPredictorNoise;
    }
    for (int p = 0; p < kPredictors; ++p) {
        for (int i = 0; i < kPredictors; ++i) {
            const double share = i == p ? 0 : among[i][p] / among[p][p];
            for (int j = p; j < kPredictors; ++j) among[i][j] -= share * among[p][j];
            weights[i] -= share * weights[p];
        }
    }
    for (int i = 0; i < kPredictors; ++i) weights[i] /= among[i][i];
    return weights;
}

// The symmetry that turns `overlap` nearest to the real axis.
Sample best_rotation(Sample overlap, int symmetry) {
    const float step = float(2 * M_PI / symmetry);
    return std::polar(1.f, -step * std::rint(std::arg(overlap) / step));
}

}  // namespace

Indices best_order(const Table<float>& scores) {
    const int count = scores.shape[0];
    Indices order = every(count);
    for (bool is_better = true; is_better;) {
        is_better = false;
        for (int i = 0; i < count; ++i) {
            for (int j = 0; j < i; ++j) {
                const float kept = scores(i, order[i]) + scores(j, order[j]);
                if (scores(i, order[j]) + scores(j, order[i]) > kept)
                    std::swap(order[i], order[j]), is_better = true;
            }
        }
    }
    return order;
}

Labelling match_columns(const Table<Sample>& overlap, const Model& model, bool any_phase) {
    const int n_tx = model.transmitters;
    Table<float> scores(n_tx, n_tx, 1, -INFINITY);
    Table<Sample> rotations(n_tx, n_tx, 1, 1);
    for (int i = 0; i < n_tx; ++i) {
        for (int j = 0; j < n_tx; ++j) {
            if (!model.interchangeable(i, j)) continue;
            rotations(i, j) = best_rotation(overlap(i, j), model[i].symmetry);
            const Sample turned = overlap(i, j) * rotations(i, j);
            scores(i, j) = any_phase ? std::abs(turned) : turned.real();
        }
    }
    Labelling best{best_order(scores), {}};
    for (int i = 0; i < n_tx; ++i) best.phasors.push_back(rotations(i, best.order[i]));
    return best;
}

double chain(const Fit& fit, const Indices& tones, double spread, Table<Sample>& channel) {
    const Frame& frame = *fit.frame;
    const int n_rx = frame.n_rx(), n_tx = frame.n_tx();
    const std::vector<double> delays = fit.delays();
    Table<Sample> ramps(int(tones.size()), n_tx);
    for (int k = 0; k < int(tones.size()); ++k) {
        for (int i = 0; i < n_tx; ++i)
            ramps(k, i) = std::polar(1.f, float(-2 * M_PI * delays[i] * frame.frequency[tones[k]]));
    }
    Lags lags{}, solved{};
    Weights weights{};
    Table<Sample> expected(n_rx, n_tx), own(n_rx, n_tx), overlap(n_tx, n_tx);
    double error = 0;
    for (int k = 1; k < int(tones.size()); ++k) {
        // Below the first subcarrier it stands in for itself, which only weighs it more.
        const auto near = [k](int p) { return std::max(k - 1 - p, 0); };
        for (int p = 0; p < kPredictors; ++p)
            lags[p] = frame.frequency[tones[k]] - frame.frequency[tones[near(p)]];
        if (lags != solved) weights = predictor(solved = lags, spread);
        for (auto* sums : {&expected, &overlap})
            std::fill(sums->values.begin(), sums->values.end(), 0);
        std::copy_n(&channel(tones[k]), n_rx * n_tx, &own(0));
        for (int i = 0; i < n_tx; ++i) {
            for (int p = 0; p < kPredictors; ++p) {
                const Sample gain = float(weights[p]) * ramps(k, i) * conj(ramps(near(p), i));
                for (int r = 0; r < n_rx; ++r)
                    expected(r, i) += gain * channel(tones[near(p)], r, i);
            }
            for (int j = 0; j < n_tx; ++j) {
                for (int r = 0; r < n_rx; ++r) overlap(i, j) += conj(expected(r, i)) * own(r, j);
            }
        }
        const Labelling best = match_columns(overlap, frame.model, false);
        for (int r = 0; r < n_rx; ++r) {
            for (int i = 0; i < n_tx; ++i) {
                channel(tones[k], r, i) = own(r, best.order[i]) * best.phasors[i];
                error += std::norm(channel(tones[k], r, i) - expected(r, i));
            }
        }
    }
    return error;
}

}  // namespace blindmimo::ofdm
