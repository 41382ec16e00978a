#include "validate/rounding_test.h"

#include <numeric>

#include "simd/row_ops.h"
#include "simd/stream_ops.h"

namespace blindmimo {
namespace {

// The share of wrong symbols that zero forcing would leave in `rise` times the peak's noise.
double zero_forcing_errors(const Model& model, const Fit& peak, double rise) {
    const Vec noise = rise * congruence(inverse(peak.channel.matrix), peak.moments.ee).diagonal();
    double errors = 0;
    for (int j = 0; j < model.sources(); ++j) {
        if (model.is_sent(j)) errors += std::erfc(1 / std::sqrt(2 * noise(j) + 1e-30));
    }
    return errors / model.transmitters;
}

}  // namespace

Status test_rounding(const Projection& block, const Fit& peak, const std::uint8_t* likeliest,
                     const Rounded& answer) {
    // A block counts as found while its error rate is within this of maximum likelihood's.
    constexpr double kFoundWithin = 0.1;
    // Over zero forcing. The faces rest on the farthest samples, which costs up to about 3 dB.
    constexpr double kNoiseAllowed = 4;
    const std::vector<std::uint8_t>& rounded = answer.indices;
    const int differing = std::inner_product(rounded.begin(), rounded.end(), likeliest, 0,
                                             std::plus(), std::not_equal_to());
    const double share = double(differing) / rounded.size();
    if (differing && !(share < zero_forcing_errors(block.model, peak, kNoiseAllowed)))
        return Status::poor_fit;
    return share > kFoundWithin ? Status::low_snr : Status::ok;
}

double noise_rise(const Projection& block, const Fit& peak, const Channel& channel) {
    Mat excess = congruence(channel.matrix - peak.channel.matrix, peak.moments.xx);
    if (channel.model().varies()) {
        // The two may differ in phase too, so the difference is taken sample by sample.
        const Mat unit = Mat::Identity(excess.rows(), excess.cols());
        Samples symbols = transform(unit, *peak.moments.symbols);
        rotate(symbols, peak.channel.model().phasors, true);
        rotate(symbols, channel.model().phasors);
        const Samples error = residuals(transform(peak.channel.matrix, *peak.moments.symbols),
                                        channel.matrix, {}, symbols);
        excess = products(error, error) / block.count();
    }
    return 1 + peak.channel.whitened(excess).trace() / (block.rows() * peak.noise_var);
}

}  // namespace blindmimo
