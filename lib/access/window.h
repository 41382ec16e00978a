// The receiver's window of matched-filtered samples, which can be read between samples too.
#pragma once

#include <vector>

#include "access/signals.h"
#include "model/covariance.h"
#include "sync/matched_filter.h"

namespace blindmimo::random_access {

using complex_algebra::Rows;
using namespace complex_algebra;
using Eigen::ArrayXcf, Eigen::ArrayXd, Eigen::ArrayXf;
using Signals = Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using View = Eigen::Map<const Signals, 0, Eigen::OuterStride<>>;

constexpr int kTaps = 16;  // of the filters that interpolate; the least that MatchedFilter takes

// Each row from its column `first` on.
template <class AnySignals>
RowList rows_from(const AnySignals& signals, int first = 0) {
    RowList rows(signals.rows());
    for (int i = 0; i < signals.rows(); ++i)
        rows[i] = signals.data() + i * signals.outerStride() + first;
    return rows;
}

// These are add_products and add_mixture, from zero.
Matrix products(const RowList& a, const RowList& b, int count, const float* weights = nullptr);
Matrix gram_of(const RowList& rows, int count, const float* weights = nullptr);
ArrayXcf mixture(const ArrayXcf& gains, const RowList& rows, int count);

// Times are in symbols from the first sample. Beyond the ends there are zeros.
struct Window {
    View samples;  // which are another's, and must outlast it
    int phases;    // samples a symbol

    int length() const { return int(samples.cols()) / phases; }
    // The antennas' rows at `times`, and at `half_span` shifts of `spacing` to each side.
    Signals read(const ArrayXd& times, int half_span = 0, double spacing = 1) const;
    Signals read(const ArrayXd& times, const FilterBank& bank) const;
    // Every `step`-th sample of `count` symbols, from the symbol `first`.
    Signals thinned(int first, int count, int step) const;
};

}  // namespace blindmimo::random_access
