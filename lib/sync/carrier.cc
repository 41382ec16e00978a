#include "sync/carrier.h"

#include "detect/detector.h"
#include "simd/row_ops.h"
#include "simd/spectrum.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

// Of the first few hundred samples, with noise that just closes the finest constellation's eye.
double log_likelihood(const Samples& streams, const Carrier& carrier, const Model& model,
                      int transmitter) {
    const int width = model.width(), count = std::min(streams.count(), 512);
    Samples alone(width, count);
    for (int r = 0; r < width; ++r)
        std::copy_n(streams[carrier.stream * width + r], count, alone[r]);
    if (carrier.cfo) rotate(alone, cfo_phasors({carrier.cfo}, -streams.count() / 2.0, count), true);
    Mat gain = Mat::Identity(width, width);
    scale_column(gain, 0, carrier.gain, model.paired);
    const double finest = model.largest([](const Constellation& c) { return c.power; });
    const double noise_var = 0.3 * std::norm(carrier.gain) * model[transmitter].power / finest;
    const Model single{1, model.paired, {&model[transmitter]}};
    return Detector(alone, single, 16).moments({gain}, noise_var).log_likelihood;
}

}  // namespace

Carrier find_carrier(const Samples& streams, int stream, const Model& model, int transmitter,
                     bool search_cfo) {
    const Constellation& c = model[transmitter];
    const int count = streams.count(), harmonic = model.paired ? c.harmonic : 2;
    const StreamMoments moments = stream_moments(streams, stream, model.paired);
    const double rms = std::sqrt((moments.power + 1e-30) / c.power);
    Carrier found{stream, rms};
    if (model.paired && c.levels && !search_cfo) {
        // The plain power is quicker, and minds less that the streams are still a little mixed.
        const Complex line = c.is_complex ? -moments.fourth_power : moments.square;
        found.gain = std::polar(rms, std::arg(line) / harmonic);
    } else if (model.paired) {
        Samples line = carrier_line(streams, stream, 1 / rms, c);
        if (search_cfo) {
            const Eigen::ArrayXf power = periodogram(line);
            const int bin = highest_bin(power);
            const double frequency = peak_frequency(power, bin);
            rotate(line, cfo_phasors({frequency}, -count / 2.0, count), true);
            found.cfo = frequency / harmonic;
            found.has_clear_line = power(bin) > std::log(count) + 6;
        }
        found.gain = std::polar(rms, std::arg(total(line)) / harmonic);
    }
    // A harmonic above the symmetry leaves several phases and frequencies open.
    const int choices = harmonic / c.symmetry;
    if (choices == 1) return found;
    Carrier best = found;
    double most = -INFINITY;
    for (int alias = 0; alias < (search_cfo ? choices : 1); ++alias) {
        for (int step = 0; step < choices; ++step) {
            Carrier trial = found;
            trial.cfo =
                std::remainder(found.cfo + 2 * M_PI * alias / harmonic, 2 * M_PI / c.symmetry);
            // In an odd count, the middle lies between two samples, and an alias differs there.
            const double middle = (trial.cfo - found.cfo) * (count % 2) / 2;
            trial.gain *= std::polar(1.0, 2 * M_PI * step / harmonic + middle);
            if (const double score = log_likelihood(streams, trial, model, transmitter);
                score > most) {
                most = score;
                best = trial;
            }
        }
    }
    return best;
}

std::vector<Carrier> find_carriers(const Samples& streams, const Model& model, bool search_cfo) {
    const int n = model.transmitters;
    std::vector<Carrier> chosen;
    for (int i = 0; i < n; ++i) chosen.push_back(find_carrier(streams, i, model, i, search_cfo));
    if (!model.is_mixed()) return chosen;
    const auto score = [&](const Carrier& carrier, int transmitter) {
        return log_likelihood(streams, carrier, model, transmitter);
    };
    for (int a = 0; a < n; ++a) {
        for (int b = a + 1; b < n; ++b) {
            if (model.interchangeable(a, b)) continue;
            const Carrier first = find_carrier(streams, chosen[b].stream, model, a, search_cfo);
            const Carrier second = find_carrier(streams, chosen[a].stream, model, b, search_cfo);
            if (score(first, a) + score(second, b) > score(chosen[a], a) + score(chosen[b], b)) {
                chosen[a] = first;
                chosen[b] = second;
            }
        }
    }
    return chosen;
}

Mat with_carriers(const Mat& mixing, const std::vector<Carrier>& carriers, const Model& model) {
    const int width = model.width();
    Mat channel = mixing;
    for (int i = 0; i < model.transmitters; ++i) {
        channel.middleCols(i * width, width) = mixing.middleCols(carriers[i].stream * width, width);
        scale_column(channel, i, carriers[i].gain, model.paired);
    }
    return channel;
}

}  // namespace blindmimo
