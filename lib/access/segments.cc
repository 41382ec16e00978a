#include "access/segments.h"

#include <Eigen/Cholesky>
#include <algorithm>

namespace blindmimo::random_access {
namespace {

constexpr double kFloor = 1e-5;  // of the mean power; it keeps clean signals' covariances regular

// The covariance of any run of cells, from running sums.
class Covariances {
public:
    Covariances(const Rows& samples, int cell_samples, int step)
        : sums_{Matrix::Zero(samples.rows(), samples.rows())}, work_(sums_[0]) {
        for (int at = 0; at + cell_samples <= samples.cols(); at += cell_samples) {
            const Matrix cell = scatter(samples, at, at + cell_samples, step);
            sums_.push_back(sums_.back() + cell * (double(step) / cell_samples));
        }
        floor_ = kFloor * powers(0, cells()).mean() + 1e-100;
    }

    int cells() const { return int(sums_.size()) - 1; }
    double floor() const { return floor_; }

    Eigen::ArrayXd powers(int first, int end) const {
        return (sums_[end] - sums_[first]).diagonal().real() / (end - first);
    }

    double log_det(int first, int end) {
        work_ = (sums_[end] - sums_[first]) * (1.0 / (end - first));
        work_.diagonal().array() += floor_;
        return 2 * cholesky_.compute(work_).matrixLLT().diagonal().real().array().log().sum();
    }

private:
    std::vector<Matrix> sums_;
    Matrix work_;
    Eigen::LLT<Matrix> cholesky_;
    double floor_;
};

// The peaks of a likelihood ratio test between the cells before and after each place.
std::vector<int> changes(Covariances& covariances, int antennas, int cell) {
    const int cells = covariances.cells();
    std::vector<double> sides, ratios(cells + 1);
    for (int at = 0; at + kSide <= cells; ++at)
        sides.push_back(covariances.log_det(at, at + kSide));
    for (int at = kSide; at + kSide <= cells; ++at) {
        const double joint = covariances.log_det(at - kSide, at + kSide);
        ratios[at] = kSide * cell * (2 * joint - sides[at - kSide] - sides[at]);
    }
    // Where nothing changes, twice the ratio is chi-square, with antennas^2 degrees of freedom.
    const double least = antennas * (antennas / 2.0 + 2.5) + 4;
    std::vector<int> places;
    for (int at = kSide; at + kSide <= cells; ++at) {
        if (ratios[at] >
            std::max({least, ratios[at - 2], ratios[at - 1], ratios[at + 1], ratios[at + 2]}))
            places.push_back(at);
    }
    return places;
}

// The mean over the antennas, whose `powers` are given.
double kurtosis(const Rows& samples, int first, int end, int step, const Eigen::ArrayXd& powers) {
    double total = 0;
    for (int antenna = 0; antenna < samples.rows(); ++antenna) {
        double fourth = 0;
        for (int t = first; t < end; t += step) {
            const double energy = norm(std::complex<double>(samples(antenna, t)));
            fourth += energy * energy;
        }
        if (powers[antenna] > 0)
            total += fourth * step / (end - first) / powers[antenna] / powers[antenna] - 2;
    }
    return total / double(samples.rows());
}

}  // namespace

std::vector<Segment> find_segments(const Rows& samples, int phases, int cell) {
    const int antennas = int(samples.rows()), step = std::max(phases / 2, 1), size = cell * phases;
    Covariances covariances(samples, size, step);
    std::vector<int> ends = changes(covariances, antennas, cell);
    ends.push_back(covariances.cells());

    std::vector<Segment> segments;
    int first = 0;
    for (const int end : ends) {
        // Senders correlate the antennas, or else have less kurtosis than noise.
        const Eigen::ArrayXd powers = covariances.powers(first, end);
        const double symbols = (end - first) * cell;
        const double correlation =
            (powers + covariances.floor()).log().sum() - covariances.log_det(first, end);
        const bool occupied = symbols * correlation > antennas * (antennas / 2.0 + 2) + 2 ||
                              kurtosis(samples, first * size, end * size, step, powers) <
                                  -4 / sqrt(symbols * antennas);
        segments.push_back({end, occupied, powers.mean()});
        first = end;
    }
    return segments;
}

}  // namespace blindmimo::random_access
