#include "validate/symbol_tests.h"

#include "simd/row_ops.h"
#include "simd/stream_ops.h"
#include "validate/thresholds.h"

namespace blindmimo {
namespace {

// What a real radio may leave without failing a test. The points are 2 apart.
constexpr double kBiasAllowed = 0.12;       // rms, from compression
constexpr double kAnisotropyAllowed = 0.1;  // in variance, from phase noise
constexpr double kSkewAllowed = 0.4;        // in chi-square a sample, from preambles and padding
constexpr double kRingSkewAllowed = 0.01;   // the same between rings, where clusters are wide
// Clusters that are tighter than this (rms, each axis) can hide no other constellation.
constexpr double kTight = 0.2, kTightForShape = 0.3;

// One cell's term of a chi-square that minds an empty cell more than a crowded one.
double freeman_tukey(int seen, double expected) {
    return std::pow(std::sqrt(seen) + std::sqrt(seen + 1) - std::sqrt(4 * expected + 1), 2);
}

double occupancy(const std::uint8_t* indices, int available, const Constellation& c) {
    // A few dozen for each point are plenty, if they come from all over the block.
    const int stride = std::max(available / (24 * c.size()), 1) | 1, count = available / stride;
    std::array<int, kMaxPoints> seen[2];  // two tables, so that an increment need not wait
    for (auto& table : seen) std::fill_n(table.begin(), c.size(), 0);
    for (int t = 0; t < count; ++t) ++seen[t % 2][indices[t * stride]];
    double chi_square = 0;
    for (int p = 0; p < c.size(); ++p)
        chi_square += freeman_tukey(seen[0][p] + seen[1][p], double(count) / c.size());
    return z_score(chi_square - kSkewAllowed * count, c.size() - 1);
}

// One stream's errors, each rotated so that its point lies on the positive real axis.
void test_clusters(const Samples& errors, int stream, const std::uint8_t* indices,
                   const Model& model, Statistics& s) {
    const Constellation& c = model[stream];
    const int count = std::min(errors.count(), 4096), width = model.width();
    const float *const re = errors[stream * width], *const im = errors[(stream + 1) * width - 1];
    std::array<std::complex<float>, kMaxPoints> derotated, sums;
    std::array<int, kMaxPoints> seen;
    for (int p = 0; p < c.size(); ++p) {
        const float radius = std::sqrt(std::norm(c.points[p]));
        derotated[p] = radius > 0 ? std::conj(c.points[p]) / radius : 1;
        sums[p] = seen[p] = 0;
    }
    float power = 0, fourth = 0;
    std::complex<float> squares;
    for (int t = 0; t < count; ++t) {
        const std::complex<float> error(re[t], model.paired ? im[t] : 0);
        const std::complex<float> aligned = error * derotated[indices[t]];
        const float i = error.real() * error.real(), q = error.imag() * error.imag();
        sums[indices[t]] += aligned;
        ++seen[indices[t]];
        squares += aligned * aligned;
        power += i + q;
        fourth += i * i + q * q;
    }
    const double variance = power / count / width + 1e-30, share = samples_tested(count) / count;
    const auto note = [&](test::Name name, double z) { s[name] = std::max(s[name], z); };

    // Points that are rotations of each other are pooled.
    double bias = 0, degrees = 0, skew = 0, orbits = 0;
    std::array<bool, kMaxPoints> pooled{};
    for (int p = 0; p < c.size(); ++p) {
        if (pooled[p]) continue;
        int members = 1;
        for (int other = c.rotated[p]; other != p; other = c.rotated[other], ++members) {
            sums[p] += sums[other];
            seen[p] += seen[other];
            pooled[other] = true;
        }
        if (seen[p]) bias += std::norm(sums[p]) / seen[p], degrees += width;
        skew += freeman_tukey(seen[p], double(count) * members / c.size());
        ++orbits;
    }
    note(test::occupancy, z_score(share * (skew - kRingSkewAllowed * count), orbits - 1));
    bias -= count * kBiasAllowed * kBiasAllowed;
    note(test::point_bias,
         z_score(std::min(bias / variance, bias / variance * share + degrees), degrees));
    if (model.paired) {
        const double excess = std::max(std::abs(squares) / count - kAnisotropyAllowed, 0.0);
        note(test::anisotropy, z_score(share * count * std::pow(excess / variance / 2, 2), 2));
    }
    if (variance > kTightForShape * kTightForShape) {
        const double kurtosis = fourth / count / width / (variance * variance);
        note(test::cluster_shape, (3 - kurtosis) * std::sqrt(share * count * width / 24));
    }
}

}  // namespace

double autocorrelation(const Samples& symbols, const Model& model) {
    // Independent symbols change by twice their variance, but a few of them may not, by chance.
    const double least = std::min(0.8, (symbols.count() - 11) / 30.0);
    double worst = 0;
    for (int j = 0; j < symbols.rows(); ++j) {
        const Complex mean = model.of_source(j).mean;
        const auto [variance, change] =
            successive_differences(symbols, j, j % model.width() ? mean.imag() : mean.real());
        if (variance > 1e-3) worst = std::max(worst, least * variance / (change + 1e-9));
    }
    return worst;
}

bool test_symbols(const Samples& samples, const Model& model, const Channel& channel,
                  double noise_var, const std::uint8_t* indices, Statistics& s) {
    constexpr std::array kTests{test::occupancy, test::point_bias, test::anisotropy,
                                test::cluster_shape};
    const std::ptrdiff_t count = samples.count();
    const Mat white = channel.white_matrix();
    const ChannelModel& variation = channel.model();
    for (const auto name : kTests) s[name] = 0;
    Samples errors;
    for (int i = 0; i < model.transmitters; ++i) {
        const Constellation& c = model[i];
        // Two points can be uneven, but no smaller constellation hides in them.
        if (c.size() == 2) continue;
        s[test::occupancy] = std::max(s[test::occupancy], occupancy(indices + i * count, count, c));
        if (noise_var < kTight * kTight * white.col(i * model.width()).squaredNorm()) continue;
        if (!errors.rows()) {
            Samples symbols = as_symbols(indices, model, count);
            rotate(symbols, variation.phasors);
            errors = transform(channel.matched_filter(),
                               residuals(samples, channel.matrix, variation.deviation, symbols));
            rotate(errors, variation.phasors, true);
        }
        test_clusters(errors, i, indices + i * count, model, s);
    }
    return std::all_of(kTests.begin(), kTests.end(),
                       [&](test::Name name) { return s[name] <= kThresholds[name]; });
}

}  // namespace blindmimo
