#include "ofdm/acquisition.h"

#include <utility>

#include "ofdm/posterior.h"
#include "ofdm/slips.h"
#include "simd/fft.h"
#include "simd/stream_ops.h"
#include "sync/spectral_line.h"

namespace blindmimo::ofdm {
namespace {

// In the search over delay and CFO. Interpolation then leaves a band's edges a few degrees off.
constexpr double kDelayPadding = 3, kCfoPadding = 2;
constexpr int kFront = 24;  // subcarriers at each edge of the band that predict the next ones
// Of those, for each that is predicted, as the prefix is a quarter of the FFT.
constexpr int kPredictedFrom = 4;
// Further ones are taken if the taps predict them to within this share of a squared half step.
constexpr float kSurePrediction = 0.2f;
constexpr int kExtensionRounds = 4;       // of EM, which pull the new subcarriers in
constexpr float kLoading = 0.1f;          // of the first noise, which hard decisions make too small
constexpr float kFirstDistortion = 0.1f;  // of that noise
constexpr double kWidestProfile = 0.06;   // a quarter of the usual prefix
constexpr float kClearLine = 2;           // over what chance gives, of a subcarrier's M-th power

// Complex streams, each of which runs through the subcarriers of one symbol after another.
struct Streams {
    Samples rows;
    int stride;  // from one symbol to the next

    Sample operator()(int stream, int symbol, int k) const {
        return {rows[2 * stream][symbol * stride + k], rows[2 * stream + 1][symbol * stride + k]};
    }
    Streams line(int stream, const Frame& frame, int tx) const {
        return {carrier_line(rows, stream, 1 / std::abs(frame.units[tx]), frame.model[tx]), stride};
    }
};

// Zero forcing. With `is_derotated`, the fit's phases are taken out too.
Streams unmix(const Fit& fit, const Indices& tones, const Table<Sample>& channel,
              bool is_derotated) {
    const std::vector<Group> groups = in_groups(tones);
    const int n_tx = fit.frame->n_tx(), length = int(fit.symbols.size());
    const int stride = int(groups.size()) * kLanes<float>;
    Streams streams{Samples(2 * n_tx, length * stride), stride};
    for (std::size_t g = 0; g < groups.size(); ++g) {
        const ToneMatrix matched = adjoint(ToneMatrix(channel, groups[g]));
        const ToneMatrix gram = outer(matched, matched);
        const ToneMatrix z = inverse(gram, 1e-6f * gram.trace() + 1e-12f) * matched *
                             heard(*fit.frame, groups[g], fit.symbols);
        const ToneMatrix turn = is_derotated ? phasors(fit, groups[g], fit.symbols) : ToneMatrix();
        for (int i = 0; i < n_tx; ++i) {
            for (int t = 0; t < length; ++t) {
                const Complexes value = is_derotated ? z(i, t) * conj(turn(i, t)) : z(i, t);
                store(streams.rows[2 * i] + t * stride + g * kLanes<float>, value.re);
                store(streams.rows[2 * i + 1] + t * stride + g * kLanes<float>, value.im);
            }
        }
    }
    return streams;
}

int power_of_two(double least) {
    return 1 << std::max(int(std::ceil(std::log2(least))), 0);
}

struct Peak {
    double step;     // cycles from one bin to the next
    double clarity;  // its power over the mean
};

// (cfos, 2, stride): the transform of the last `look` symbols of each subcarrier, as I and Q.
Table<float> over_cfos(const Streams& line, int length, int look) {
    const int cfos = power_of_two(kCfoPadding * look);
    std::vector<Sample> turns;
    for (int c = 0; c < cfos; ++c) turns.push_back(std::polar(1.f, float(-2 * M_PI * c / cfos)));
    Table<float> sums(cfos, 2, line.stride);
    for (int k = 0; k < line.stride; k += kLanes<float>) {
        // The CFO that is half a cycle on differs only in the sign of every other symbol.
        for (int c = 0; c < cfos / 2; ++c) {
            Complexes even{}, odd{};
            for (int t = 0; t < look; ++t) {
                const int at = (length - look + t) * line.stride + k;
                const Sample turn = turns[c * t & (cfos - 1)];
                even = even + Complexes{load(line.rows[0] + at), load(line.rows[1] + at)} *
                                  Complexes{splat(turn.real()), splat(turn.imag())};
                std::swap(even, odd);
            }
            store(&sums(c, 0, k), even.re + odd.re), store(&sums(c, 1, k), even.im + odd.im);
            store(&sums(c + cfos / 2, 0, k), even.re - odd.re);
            store(&sums(c + cfos / 2, 1, k), even.im - odd.im);
        }
    }
    return sums;
}

// Of the subcarriers' values at their `bins`. Its clarity is only its power.
Peak peak_over_delays(const float* re, const float* im, const Indices& bins) {
    const int size = power_of_two(std::max(kDelayPadding * (bins.back() - bins[0] + 1), 32.0));
    Samples grid(2, size);
    for (int part : {0, 1}) std::fill_n(grid[part], size, 0.f);
    for (std::size_t k = 0; k < bins.size(); ++k)
        grid[0][bins[k] - bins[0]] = re[k], grid[1][bins[k] - bins[0]] = im[k];
    const Fft& fft = Fft::of_size(size);
    fft.forward(grid[0], grid[1]);
    Floats highest{};
    Ints places{};
    for (int at = 0; at < size; at += kLanes<float>) {
        const Floats power = norm({load(grid[0] + at), load(grid[1] + at)});
        places = power > highest ? lane_index<std::int32_t>() + at : places;
        highest = max(power, highest);
    }
    int lane = 0;
    for (int other = 1; other < kLanes<float>; ++other)
        lane = highest[other] > highest[lane] ? other : lane;
    const int bin = fft.places()[places[lane]];
    const auto height = [&](int shift) {
        const int place = fft.places()[(bin + shift + size) % size];
        return std::hypot(grid[0][place], grid[1][place]);
    };
    const double bend = 2 * height(0) - height(1) - height(-1);
    const double between = bend > 0 ? (height(1) - height(-1)) / (2 * bend) : 0;
    return {(bin + between) / size, highest[lane]};
}

// No delay gives more than all subcarriers in phase would, so most CFOs need no search.
Peak find_peak(const Streams& line, const Indices& bins, int length, int look) {
    const Table<float> sums = over_cfos(line, length, std::min(look, length));
    const int cfos = sums.shape[0];
    std::vector<float> bounds(cfos);
    double mean = 1e-30;
    for (int c = 0; c < cfos; ++c) {
        Floats amplitude{}, energy{};
        for (int k = 0; k < line.stride; k += kLanes<float>) {
            const Floats all = norm({load(&sums(c, 0, k)), load(&sums(c, 1, k))});
            const Floats power = lane_index<float>() < float(int(bins.size()) - k) ? all : Floats{};
            amplitude += square_root(power), energy += power;
        }
        bounds[c] = sum(amplitude) * sum(amplitude), mean += sum(energy) / cfos;
    }
    Peak best{};
    for (int tried = 0; tried < cfos; ++tried) {
        const int c = int(std::max_element(bounds.begin(), bounds.end()) - bounds.begin());
        if (!(std::exchange(bounds[c], 0) > best.clarity)) break;
        const Peak peak = peak_over_delays(&sums(c, 0), &sums(c, 1), bins);
        if (peak.clarity > best.clarity) best = peak;
    }
    return {best.step, best.clarity / mean};
}

// Which stream each transmitter's constellation shows best in.
Indices assign_streams(const Frame& frame, const Streams& streams, const Indices& bins, int length,
                       int look) {
    const int n_tx = frame.n_tx();
    if (!frame.model.is_mixed()) return every(n_tx);
    Table<float> clarity(n_tx, n_tx);
    for (int tx = 0; tx < n_tx; ++tx) {
        for (int s = 0; s < n_tx; ++s)
            clarity(tx, s) = find_peak(streams.line(s, frame, tx), bins, length, look).clarity;
    }
    return best_order(clarity);
}

// The squared distance from the nearest points of one subcarrier's stream, rotated back.
float misfit(const Streams& streams, int tx, int k, int length, Sample gain,
             const Constellation& c) {
    float total = 0;
    for (int t = 0; t < length; ++t) {
        const Sample value = streams(tx, t, k) * gain;
        float least = INFINITY;
        for (const Sample point : c.points) least = std::min(least, std::norm(value - point));
        total += least;
    }
    return total;
}

}  // namespace

void lock(Fit& fit, const Indices& band, const Table<Sample>& rough, std::vector<double> delays,
          int look) {
    const Frame& frame = *fit.frame;
    const int length = int(fit.symbols.size()), count = int(band.size());
    Indices bins;
    for (const int k : band) bins.push_back(frame.frequency[k]);
    const Streams streams = unmix(fit, band, rough, false);
    const Indices order = assign_streams(frame, streams, bins, length, look);
    for (int tx = 0; tx < frame.n_tx(); ++tx) {
        const int harmonic = frame.model[tx].harmonic;
        const Streams line = streams.line(order[tx], frame, tx);
        const double step = find_peak(line, bins, length, look).step;
        delays[tx] += std::remainder(-step - harmonic * delays[tx], 1.0) / harmonic;
        std::vector<Sample> common(frame.length());
        for (int k = 0; k < count; ++k) {
            const Sample back(std::polar(1.0, -2 * M_PI * step * bins[k]));
            const Sample ramp(std::polar(1.0, -2 * M_PI * delays[tx] * bins[k]));
            for (int t = 0; t < length; ++t) common[fit.symbols[t]] += line(0, t, k) * back;
            for (int r = 0; r < frame.n_rx(); ++r)
                fit.channel(band[k], r, tx) = rough(band[k], r, order[tx]) * ramp;
        }
        Samples rows(2, frame.length());
        for (int t = 0; t < frame.length(); ++t)
            rows[0][t] = common[t].real(), rows[1][t] = common[t].imag();
        const SpectralLine found = follow_line(std::move(rows), 1, 0.5);
        // Of the phases that look the same, the one that begins nearest to `rough`.
        const double tilt = harmonic * std::arg(frame.units[tx]) / (2 * M_PI);
        const double shift = tilt + std::rint(found.cycles[0] - tilt);
        for (int t = 0; t < frame.length(); ++t)
            fit.phase(tx, t) = 2 * M_PI * (found.cycles[t] - shift) / harmonic;
    }
    start(fit, band, delays);
}

void start(Fit& fit, const Indices& band, const std::vector<double>& delays) {
    const Frame& frame = *fit.frame;
    const int n_rx = frame.n_rx();
    fit.reset_profile(band, delays, std::min(0.25 / band.size(), kWidestProfile));
    if (frame.model.largest([](const Constellation& c) { return c.harmonic > c.symmetry; }))
        derotate(fit, band, fit.channel);
    ToneMatrix scatter(n_rx, n_rx);
    for (const Group& group : in_groups(band)) {
        ToneMatrix rest = heard(frame, group, fit.symbols);
        rest -= ToneMatrix(fit.channel, group) * expect(fit, group, fit.symbols).means;
        scatter.add(outer(rest, rest), group.live / float(band.size() * fit.symbols.size()));
    }
    const float power = sum(scatter.trace()) / n_rx;
    for (int i = 0; i < n_rx; ++i) {
        for (int j = 0; j < n_rx; ++j)
            fit.noise(0, i, j) = {sum(scatter(i, j).re), sum(scatter(i, j).im)};
        fit.noise(0, i, i) += kLoading * power;
    }
    // EM only scales the distortion, so from next to none it would seem to converge without any.
    std::fill(fit.distortion.begin(), fit.distortion.end(), kFirstDistortion * power);
}

void extend(Fit& fit, const Indices& band) {
    const Frame& frame = *fit.frame;
    const int count = frame.tones();
    float half_step = INFINITY;
    for (const Sample unit : frame.units) half_step = std::min(half_step, std::abs(unit));
    const auto is_sure = [&](int k) {
        float power = 0;
        for (int at = 0; at < frame.n_rx() * frame.n_tx(); ++at)
            power += std::norm((&fit.channel(k))[at]) / frame.n_rx();
        return fit.uncertainty[k] < kSurePrediction * half_step * half_step * power;
    };
    for (int low = band[0], high = band.back() + 1; low > 0 || high < count;) {
        const int front = std::min(high - low, kFront), step = std::max(front / kPredictedFrom, 1);
        const int reach = fit.is_sure ? front : step;
        Indices known, wanted;
        for (int k = std::max(low - reach, 0); k < std::min(high + reach, count); ++k) {
            if (k < low || k >= high) {
                wanted.push_back(k);
            } else if (k < low + kFront || k >= high - kFront) {
                known.push_back(k);
            }
        }
        fit.predict(known, wanted);
        for (int added = 0; added < reach && low > 0 && (added < step || is_sure(low - 1)); ++added)
            known.insert(known.begin(), --low);
        for (int added = 0; added < reach && high < count && (added < step || is_sure(high));
             ++added)
            known.push_back(high++);
        fit.run(known, kExtensionRounds, false);
    }
}

void derotate(const Fit& fit, const Indices& tones, Table<Sample>& channel) {
    const Frame& frame = *fit.frame;
    if (frame.is_overloaded()) return;
    const int length = int(fit.symbols.size());
    const Streams streams = unmix(fit, tones, channel, true);
    for (int tx = 0; tx < frame.n_tx(); ++tx) {
        const Constellation& c = frame.model[tx];
        const Streams line = streams.line(tx, frame, tx);
        // An APSK's line repeats more often than its points do.
        const int choices = c.harmonic / c.symmetry;
        for (int k = 0; k < int(tones.size()); ++k) {
            Sample total, best = 1;
            float energy = 0, least = INFINITY;
            for (int t = 0; t < length; ++t)
                total += line(0, t, k), energy += std::norm(line(0, t, k));
            const float angle = std::norm(total) > kClearLine * energy ? std::arg(total) : 0;
            for (int choice = -choices / 2; choice < choices - choices / 2; ++choice) {
                const Sample tried = std::polar(1.f, float(angle + 2 * M_PI * choice) / c.harmonic);
                const Sample gain = conj(tried) / std::abs(frame.units[tx]);
                const float error = choices > 1 ? misfit(streams, tx, k, length, gain, c) : 0;
                if (error < least) least = error, best = tried;
            }
            for (int r = 0; r < frame.n_rx(); ++r) channel(tones[k], r, tx) *= best;
        }
    }
}

}  // namespace blindmimo::ofdm
