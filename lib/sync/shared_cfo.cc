#include "sync/shared_cfo.h"

#include "simd/row_ops.h"
#include "simd/spectrum.h"
#include "simd/stream_ops.h"

namespace blindmimo {

void remove_cfo(Samples& streams, double cfo) {
    const int count = streams.count();
    rotate(streams, cfo_phasors(std::vector(streams.rows() / 2, cfo), -count / 2.0, count), true);
}

double strongest_pam_cfo(const Samples& white) {
    Eigen::ArrayXf power = periodogram(multiplied(white, 0, white, 0));
    for (int a = 1; a < white.rows() / 2; ++a) {
        for (int b = 0; b <= a; ++b) power += periodogram(multiplied(white, a, white, b));
    }
    return peak_frequency(power) / 2;
}

StaticView::StaticView(const Projection& block, double cfo)
    : model{block.model.transmitters, !block.model.all_real(), block.model.constellations},
      rows_(block.rows()),
      count_(block.count()),
      values_(std::size_t(rows_) * count_) {
    Samples samples = transform(Mat::Identity(rows_, rows_), block.samples);
    remove_cfo(samples, cfo);
    for (int r = 0; r < rows_; ++r)
        std::copy_n(samples[r], count_, &values_[std::size_t(r) * count_]);
}

Mat StaticView::paired(const BigMat& channel) const {
    Mat result(rows_, 2 * model.transmitters);
    for (int i = 0; i < model.transmitters; ++i) {
        const auto column = channel.col(i * model.width());
        for (int r = 0; r < rows_ / 2; ++r)
            set_complex_entry(result, r, i, {column(2 * r), column(2 * r + 1)});
    }
    return result;
}

}  // namespace blindmimo
