#include "separate/background.h"

#include <cmath>
#include <vector>

#include "separate/sums.h"

namespace blindmimo::separation {
namespace {

constexpr double kDeviations = 4;  // of Gaussian noise, by which a measure may be off
constexpr double kDrift = 0.08;    // of the level, for a radio's gain; so weak a signal is lost
constexpr double kLoading = 1e-4;  // of the mean power, for antennas that are dead

Samples newest(const Samples& vectors) {
    return vectors.within({std::max(vectors.count - Background::kLongest, 0), vectors.count});
}

}  // namespace

Background::Background(const Samples& vectors, bool is_complex)
    : antennas_(vectors.antennas),
      count_(newest(vectors).count),
      shape_(antennas_ / (is_complex ? 1.0 : 2.0)) {
    const Matrix identity(antennas_, 1);
    Matrix covariance = scatter(newest(vectors), {0, count_});
    covariance.add(identity, kLoading * trace(covariance, identity) / antennas_ + 1e-90);
    const Matrix precision = inverse(covariance);
    for (int i = 0; i < antennas_; ++i)
        for (int j = 0; j < antennas_; ++j) precision_[i][j] = precision.column(j)[i];
    own_ = measure(newest(vectors));
}

Background::Power Background::measure(const Samples& vectors) const {
    std::vector<double> powers(vectors.count);
    for (int i = 0; i < antennas_; ++i) {
        for (int j = 0; j <= i; ++j) {
            const Complex weight = precision_[i][j] * (i == j ? 1.0 : 2.0);
            const Sample *const a = vectors.row(i), *const b = vectors.row(j);
            for (int t = 0; t < vectors.count; ++t)
                powers[t] += (weight * std::conj(Complex(a[t])) * Complex(b[t])).real();
        }
    }
    double sum = 1e-100, squares = 0;
    for (const double each : powers) sum += each, squares += each * each;
    return {sum / vectors.count, squares / sum / sum * vectors.count - 1};
}

bool Background::explains(const Samples& vectors) const {
    const Samples some = newest(vectors);
    if (2 * some.count > 3 * count_) return false;
    const auto [level, spread] = measure(some);
    const double chance = kDeviations * std::sqrt((1.0 / count_ + 1.0 / some.count) / shape_);
    return std::abs(level / own_.level - 1) < kDrift + chance &&
           std::abs(spread - own_.spread) < chance * std::sqrt(2 * (shape_ + 1)) / shape_;
}

}  // namespace blindmimo::separation
