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
    for (int t = 1; t < count; t += 2, indices += 2 * stride)
        ++seen[0][indices[0]], ++seen[1][indices[stride]];
    if (count % 2) ++seen[0][indices[0]];
    double chi_square = 0;
    for (int p = 0; p < c.size(); ++p)
        chi_square += freeman_tukey(seen[0][p] + seen[1][p], double(count) / c.size());
    return z_score(chi_square - kSkewAllowed * count, c.size() - 1);
}

// One stream's errors, each rotated so that its point lies on the positive real axis.
void test_clusters(const Samples& errors, const Samples& symbols, int stream,
                   const std::uint8_t* indices, const Model& model, Statistics& s) {
    constexpr int kLongest = 4096;
    const Constellation& c = model[stream];
    const int count = std::min(errors.count(), kLongest), width = model.width();
    // Points that are rotations of each other are pooled.
    std::array<std::uint8_t, kMaxPoints> orbit_of{};
    std::array<int, kMaxPoints> members;
    std::array<bool, kMaxPoints> pooled{};
    int orbits = 0;
    for (int p = 0; p < c.size(); ++p) {
        if (pooled[p]) continue;
        members[orbits] = 0;
        for (int other = p; !pooled[other]; other = c.rotated[other], ++members[orbits])
            pooled[other] = true, orbit_of[other] = orbits;
        ++orbits;
    }
    Rows<std::uint8_t> sent(1, count);
    std::copy_n(indices, count, sent[0]);
    look_up_bytes(sent[0], count, orbit_of.data(), c.size());
    const auto [power, fourth, squares, groups] =
        cluster_sums(errors, symbols, stream, model.paired, count, sent[0], orbits);
    const double variance = power / count / width + 1e-30, share = samples_tested(count) / count;
    const auto note = [&](test::Name name, double z) { s[name] = std::max(s[name], z); };

    double bias = 0, degrees = 0, skew = 0;
    for (int orbit = 0; orbit < orbits; ++orbit) {
        const auto [seen, sum] = groups[orbit];
        if (seen) bias += std::norm(sum) / seen, degrees += width;
        skew += freeman_tukey(seen, double(count) * members[orbit] / c.size());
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
    Samples errors, symbols;
    for (int i = 0; i < model.transmitters; ++i) {
        const Constellation& c = model[i];
        // Two points can be uneven, but no smaller constellation hides in them.
        if (c.size() == 2) continue;
        s[test::occupancy] = std::max(s[test::occupancy], occupancy(indices + i * count, count, c));
        if (noise_var < kTight * kTight * white.col(i * model.width()).squaredNorm()) continue;
        if (!errors.rows()) {
            symbols = as_symbols(indices, model, count);
            rotate(symbols, variation.phasors);
            errors = transform(channel.matched_filter(),
                               residuals(samples, channel.matrix, variation.deviation, symbols));
            for (Samples* rows : {&errors, &symbols}) rotate(*rows, variation.phasors, true);
        }
        test_clusters(errors, symbols, i, indices + i * count, model, s);
    }
    return std::all_of(kTests.begin(), kTests.end(),
                       [&](test::Name name) { return s[name] <= kThresholds[name]; });
}

}  // namespace blindmimo
