// The receiver's window of matched-filtered samples, which can be read between samples too.
#pragma once

#include <vector>

#include "model/covariance.h"
#include "sync/matched_filter.h"

namespace blindmimo::random_access {

using complex_algebra::Rows;
using namespace complex_algebra;
using Eigen::ArrayXcf, Eigen::ArrayXd, Eigen::ArrayXf;
using Signals = Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr int kTaps = 16;  // of the filters that interpolate; the least that MatchedFilter takes

// Times are in symbols from the first sample. Beyond the ends there are zeros.
class Window {
public:
    Window(const Rows& samples, int phases);

    // The antennas' rows at `times`, and at `half_span` shifts of `spacing` to each side.
    Signals read(const ArrayXd& times, int half_span = 0, double spacing = 1) const;
    Signals read(const ArrayXd& times, const FilterBank& bank) const;

    const int phases, length;  // samples a symbol, and symbols

private:
    MatchedFilter filter_;
};

}  // namespace blindmimo::random_access
