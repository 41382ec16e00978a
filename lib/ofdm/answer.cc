#include "ofdm/answer.h"

#include <numeric>

#include "ofdm/slips.h"
#include "ofdm/tone_matrix.h"
#include "simd/fft.h"

namespace blindmimo::ofdm {
namespace {

// To a resolution or more, so that the nearest delay is a few degrees off at an edge.
constexpr int kDelaySteps = 16;

Sample phasor(double radians) {
    return std::polar(1.f, float(radians - 2 * M_PI * std::rint(radians * (0.5 / M_PI))));
}

// The greatest sum of `values` at their frequencies, over all delays.
Sample best_over_delays(const std::vector<Sample>& values, const Indices& frequency) {
    int size = 2 * kDelaySteps;
    while (size <= kDelaySteps * std::max(-frequency[0], frequency.back())) size *= 2;
    std::vector<float> re(size), im(size);
    for (std::size_t k = 0; k < values.size(); ++k) {
        const int place = frequency[k] & (size - 1);
        re[place] = values[k].real(), im[place] = values[k].imag();
    }
    Fft::of_size(size).forward(re.data(), im.data());
    Sample best;
    for (int at = 0; at < size; ++at) {
        if (re[at] * re[at] + im[at] * im[at] > std::norm(best)) best = {re[at], im[at]};
    }
    return best;
}

// The waves of (subcarriers, rows, columns), with the samples from `first` on in the lanes.
ToneMatrix waves(const Table<Sample>& spectra, const Periods& periods, int first) {
    ToneMatrix sums(spectra.shape[1], spectra.shape[2]);
    for (int k = 0; k < spectra.shape[0]; ++k) {
        const double step = double(periods.bins[k]) / periods.fft_len;
        const Complexes turn = phasor_of_cycles(float(step * first - std::rint(step * first)) +
                                                lane_index<float>() * float(step));
        for (int i = 0; i < sums.rows(); ++i) {
            for (int c = 0; c < sums.columns(); ++c) {
                const Sample value = spectra(k, i, c);
                sums(i, c) =
                    sums(i, c) + turn * Complexes{splat(value.real()), splat(value.imag())};
            }
        }
    }
    return sums;
}

}  // namespace

Answer::Answer(const Fit& fit, Table<std::uint8_t> indices)
    : frame(fit.frame),
      channel(fit.channel),
      indices(std::move(indices)),
      symbols_(fit.symbols),
      common_(fit.phase),
      clock_(fit.clock),
      delays_(fit.delays()) {
    for (int i = 0; i < frame->n_tx(); ++i) {
        for (int t = 0; t < frame->length(); ++t) common_(i, t) -= fit.phase(i, 0);
        for (int k = 0; k < frame->tones(); ++k) {
            const Sample first =
                phasor(fit.phase(i, 0) + frame->frequency[k] * clock_[i] * frame->time(0));
            for (int r = 0; r < frame->n_rx(); ++r) channel(k, r, i) *= first;
        }
    }
}

// As (subcarriers, n_tx + 1, n_rx * pairs), at the start of each later symbol's prefix: by how much
// each transmitter's last symbol differs from its next, and then the sum of all the next ones.
Table<Sample> Answer::changes(const Periods& periods, const Indices& later) const {
    const int n_rx = frame->n_rx(), n_tx = frame->n_tx(), pairs = int(later.size());
    Table<Sample> spectra(frame->tones(), n_tx + 1, n_rx * pairs);
    for (int k = 0; k < frame->tones(); ++k) {
        const double early = -2 * M_PI * periods.prefix * periods.bins[k] / periods.fft_len;
        for (int i = 0; i < n_tx; ++i) {
            const auto sent = [&](int t, double turn) {
                return frame->model[i].points[indices(k, i, t)] * frame->units[i] *
                       phasor(phase(k, i, t) + turn);
            };
            for (int p = 0; p < pairs; ++p) {
                const Sample last = sent(later[p] - 1, 0), next = sent(later[p], early);
                for (int r = 0; r < n_rx; ++r) {
                    spectra(k, i, r * pairs + p) = channel(k, r, i) * (last - next);
                    spectra(k, n_tx, r * pairs + p) += channel(k, r, i) * next;
                }
            }
        }
    }
    return spectra;
}

// Each sample is a share of every transmitter's last symbol, and the rest of its next.
std::vector<double> Answer::edge_delays(const Periods& periods, const Indices& later) const {
    const int n_tx = frame->n_tx(), pairs = int(later.size());
    const std::size_t period = periods.prefix + periods.fft_len;
    const Table<Sample> spectra = changes(periods, later);
    const double gain = std::sqrt(periods.fft_len) / periods.scale;
    std::vector<double> delays(n_tx);
    for (int first = 0; first < periods.prefix; first += kLanes<float>) {
        const int count = std::min(kLanes<float>, periods.prefix - first);
        ToneMatrix parts = waves(spectra, periods, first);
        for (int c = 0; c < parts.columns(); ++c) {
            const Sample* const heard =
                periods.samples + (c / pairs * frame->length() + later[c % pairs]) * period + first;
            Complexes own{};
            for (int t = 0; t < count; ++t)
                own.re[t] = heard[t].real() * gain, own.im[t] = heard[t].imag() * gain;
            parts(n_tx, c) = own - parts(n_tx, c);
        }
        // The shares are real, and so are their normal equations.
        const ToneMatrix products = outer(parts, parts);
        ToneMatrix gram(n_tx, n_tx), overlap(n_tx, 1);
        for (int i = 0; i < n_tx; ++i) {
            overlap(i, 0).re = products(i, n_tx).re;
            for (int j = 0; j < n_tx; ++j) gram(i, j).re = products(i, j).re;
        }
        const ToneMatrix shares = inverse(gram, 1e-6f * gram.trace() + 1e-12f) * overlap;
        for (int i = 0; i < n_tx; ++i) {
            for (int t = 0; t < count; ++t) delays[i] += shares(i, 0).re[t];
        }
    }
    return delays;
}

void Answer::take_delays(const std::vector<double>& delays) {
    for (int i = 0; i < frame->n_tx(); ++i)
        rotate(i, 0, int(std::lrint((delays_[i] - delays[i]) * frame->model[i].symmetry)));
}

Followed Answer::follow(const Table<Sample>& last) {
    const int n_tx = frame->n_tx();
    Table<Sample> overlap(n_tx, n_tx);
    for (int i = 0; i < n_tx; ++i) {
        for (int j = 0; j < n_tx; ++j) {
            std::vector<Sample> products(frame->tones());
            for (int k = 0; k < frame->tones(); ++k) {
                for (int r = 0; r < frame->n_rx(); ++r)
                    products[k] += conj(last(k, r, i)) * channel(k, r, j);
            }
            overlap(i, j) = best_over_delays(products, frame->frequency);
        }
    }
    const Labelling best = match_columns(overlap, frame->model, true);
    reorder(best.order);
    double power = 0, kept = 0;
    for (int i = 0; i < n_tx; ++i) {
        double before = 1e-30;
        for (std::size_t at = i; at < channel.values.size(); at += n_tx)
            before += std::norm(last.values[at]), power += std::norm(channel.values[at]);
        kept += std::norm(overlap(i, best.order[i])) / before;
        const double cycles = std::arg(best.phasors[i]) / (2 * M_PI);
        rotate(i, int(std::lrint(cycles * frame->model[i].symmetry)), 0);
    }
    return {best.order, power / kept - 1};
}

Table<double> Answer::rates() const {
    const double middle = std::accumulate(symbols_.begin(), symbols_.end(), 0.0) / symbols_.size();
    Table<double> all(frame->tones(), frame->n_tx());
    for (int i = 0; i < frame->n_tx(); ++i) {
        double turn = 0, duration = 1e-30;
        for (const int t : symbols_)
            turn += common_(i, t) * (t - middle), duration += (t - middle) * (t - middle);
        for (int k = 0; k < frame->tones(); ++k)
            all(k, i) = turn / duration + frame->frequency[k] * clock_[i];
    }
    return all;
}

Table<Sample> Answer::next_channel() const {
    const int entries = frame->n_rx() * frame->n_tx();
    std::vector<float> powers(frame->tones());
    for (int k = 0; k < frame->tones(); ++k) {
        for (int at = 0; at < entries; ++at) powers[k] += std::norm((&channel(k))[at]) / entries;
    }
    const float gain = 1 / (std::sqrt(median(std::move(powers))) + 1e-12f);
    const Table<double> rate = rates();
    Table<Sample> next = channel;
    for (int k = 0; k < frame->tones(); ++k) {
        for (int i = 0; i < frame->n_tx(); ++i) {
            const Sample turn = gain * phasor(phase(k, i, frame->length() - 1) + rate(k, i));
            for (int r = 0; r < frame->n_rx(); ++r) next(k, r, i) *= turn;
        }
    }
    return next;
}

void Answer::rotate(int tx, int first, int slope) {
    const Constellation& c = frame->model[tx];
    Table<std::uint8_t> moved(c.symmetry, c.size());
    std::iota(&moved(0), &moved(0) + c.size(), 0);
    for (int steps = 1; steps < c.symmetry; ++steps) {
        for (int p = 0; p < c.size(); ++p) moved(steps, p) = c.rotated[moved(steps - 1, p)];
    }
    for (int k = 0; k < frame->tones(); ++k) {
        const int steps = (first + slope % c.symmetry * frame->frequency[k]) % c.symmetry;
        if (!steps) continue;
        const Sample turn = phasor(2 * M_PI * steps / c.symmetry);
        for (int r = 0; r < frame->n_rx(); ++r) channel(k, r, tx) *= turn;
        const std::uint8_t* const back = &moved((c.symmetry - steps) % c.symmetry);
        std::uint8_t* const row = &indices(k, tx);
        std::transform(row, row + frame->length(), row, [back](int p) { return back[p]; });
    }
}

void Answer::reorder(const Indices& order) {
    const Answer was = *this;
    for (int i = 0; i < frame->n_tx(); ++i) {
        const int from = order[i];
        clock_[i] = was.clock_[from], delays_[i] = was.delays_[from];
        std::copy_n(&was.common_(from), frame->length(), &common_(i));
        for (int k = 0; k < frame->tones(); ++k) {
            std::copy_n(&was.indices(k, from), frame->length(), &indices(k, i));
            for (int r = 0; r < frame->n_rx(); ++r) channel(k, r, i) = was.channel(k, r, from);
        }
    }
}

}  // namespace blindmimo::ofdm
