#include "equalize/noise.h"

#include <cmath>

#include "equalize/algebra.h"
#include "equalize/fir.h"

namespace blindmimo::equalize {
namespace {

constexpr int kMostCoefficients = 48;  // that predict one row
// Of the thermal noise. The matched filter leaves none outside its passband.
constexpr float kLoading = 0.1f;
constexpr float kNotchedAbove = 16;  // times the thermal noise
constexpr float kFloor = 1e-5f;      // of the input's power, which is about 1

}  // namespace

NoiseModel::NoiseModel(int rows, int phases)
    : rows_(rows),
      phases_(phases),
      length_(std::min(kMostCoefficients / rows + 1, kLongest)),
      sum_(rows * length_, rows * length_),
      whitening_(rows, rows) {
    for (int i = 0; i < rows; ++i) whitening_(i, i) = 1;
}

void NoiseModel::add(const Signal& residual, float memory) {
    const int count = residual.count() - (length_ - 1);
    Taps gram = delayed_gram(residual, length_ - 1, count, length_);
    gram.add(sum_, memory);
    sum_ = std::move(gram);
    count_ = memory * count_ + float(count);
}

float NoiseModel::power() const {
    float trace = 0;
    for (int i = 0; i < rows_; ++i) trace += sum_(i, i).real();
    return trace / count_;
}

// With the oldest samples first, each block of the whitener's rows is the prediction error filter
// of one order. Akaike's criterion chooses among them.
Taps NoiseModel::whitening_filter(float loading) const {
    const int size = rows_ * length_, last = size - 1;
    Taps covariance(size, size);
    for (int i = 0; i < size; ++i) {
        for (int j = 0; j < size; ++j) covariance(i, j) = sum_(last - i, last - j) / count_;
        covariance(i, i) += loading;
    }
    const Taps filters = whitener(covariance);
    int used = 1;
    float least = INFINITY;
    for (int length = 1; length <= length_; ++length) {
        float cost = float(2 * rows_ * rows_ * length) / count_;
        for (int i = (length - 1) * rows_; i < length * rows_; ++i)
            cost -= 2 * std::log(filters(i, i).real());
        if (cost < least) least = cost, used = length;
    }
    Taps taps(rows_, rows_, used);
    const int newest = used * rows_ - 1;
    for (int o = 0; o < rows_; ++o)
        for (int j = 0; j <= newest; ++j)
            taps(o, j % rows_, j / rows_) = filters(newest - o, newest - j);
    return taps;
}

void NoiseModel::fit() {
    const int antennas = rows_ / phases_;
    Taps spatial(antennas, antennas);
    float loudest = 1;
    for (int i = 0; i < antennas; ++i)
        for (int j = 0; j < antennas; ++j) spatial(i, j) = sum_(i * phases_, j * phases_) / count_;
    for (int i = 0; i < sum_.outputs; ++i) loudest = std::max(loudest, sum_(i, i).real() / count_);
    const float loading = kLoading * std::max(least_eigenvalue(spatial), 0.f) + kFloor * loudest;
    whitening_ = whitening_filter(loading);

    // The filter's first tap whitens the innovations, so its inverse gives their power.
    Taps first(rows_, rows_), identity(rows_, rows_);
    for (int i = 0; i < rows_; ++i) {
        for (int j = 0; j < rows_; ++j) first(i, j) = whitening_(i, j);
        identity(i, i) = 1;
    }
    const float innovations = dot(identity, solve(cascade(first, adjoint(first)), identity)).real();
    has_tones_ = power() + float(rows_) * loading > 2 * innovations;
    if (!has_tones_) return;
    const float level = kNotchedAbove * innovations / float(rows_);
    notch_ = whitening_filter(level);
    for (Sample& tap : notch_.values) tap *= std::sqrt(level);
}

Signal NoiseModel::less_tones(const Signal& residual) const {
    // Where the first filter has not filled, the tone is still there. That part is left out.
    const int settling = notch_.length - 1, count = residual.count();
    const Signal once = convolve(notch_, residual, settling, count - settling, 2 * kCell);
    return convolve(adjoint(notch_), once, 0, count);
}

}  // namespace blindmimo::equalize
