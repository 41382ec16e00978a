#include "sync/dc_estimator.h"

#include <Eigen/Cholesky>
#include <algorithm>

namespace blindmimo {
namespace {

using Picks = Eigen::Matrix<std::complex<double>, 1, DcEstimator::kPicks>;

constexpr double kForgetting = 1 - 1.0 / 8192;
constexpr double kStep = 40;  // the chi-square statistic above which DC has changed
constexpr int kCovarianceMemory = 64;
constexpr int kLongestOneSymbol = 128;  // cells, after which it is DC after all

}  // namespace

DcEstimator::DcEstimator(int antennas)
    : mean_(Eigen::VectorXcd::Zero(antennas)),
      residual_(mean_),
      last_residual_(mean_),
      covariance_(Eigen::MatrixXcd::Zero(antennas, antennas)),
      whitener_(Eigen::MatrixXcd::Identity(antennas, antennas) * std::sqrt(antennas)),
      means_(Eigen::MatrixXcd::Zero(antennas, 2 * kMemory)),
      cusums_(means_),
      offsets_(means_),
      weights_(Eigen::VectorXd::Zero(2 * kMemory)) {}

// DC adds to the power, but a run of one symbol moves power from the variance to the mean.
bool DcEstimator::is_one_symbol(const Cell& cell) {
    const auto [a, b, c] = levels_;
    const double usual = std::max(std::min(a, b), std::min(std::max(a, b), c));
    const double away = (cell.mean - mean_).squaredNorm();
    const bool moved = away > usual / 4 && cell.level < usual / 2 && cell.level + away < 4 * usual;
    one_symbol_cells_ = moved ? one_symbol_cells_ + 1 : 0;
    if (moved && one_symbol_cells_ <= kLongestOneSymbol) return true;
    levels_ = {b, c, cell.level};
    return false;
}

// Returns the cell's whitened variance, which is above 1 when the channel has just changed.
double DcEstimator::update_whitener(const Cell& cell) {
    const double scale = 1 / (cell.level * kPicks), antennas = double(mean_.size());
    const double rate =
        1.0 / double(std::min<std::int64_t>(++covariance_cells_, kCovarianceMemory));
    if (covariance_cells_ % 16 == 0 || covariance_cells_ == 4) {
        Eigen::MatrixXcd loaded = covariance_;
        const bool full_rank = double(covariance_cells_ * kPicks) > 4 * antennas;
        loaded.diagonal().array() += (full_rank ? 1e-6 : 1) / antennas;
        whitener_.setIdentity();
        loaded.llt().matrixL().solveInPlace(whitener_);
    }
    // These run for every cell, where Eigen's products would allocate.
    double white_power = 0;
    for (int i = 0; i < mean_.size(); ++i) {
        Picks white = Picks::Zero();
        for (int j = 0; j <= i; ++j) {
            const std::complex<double> cross = cell.picks.row(j).dot(cell.picks.row(i));
            covariance_(i, j) += rate * (scale * cross - covariance_(i, j));
            white += whitener_(i, j) * cell.picks.row(j);
        }
        white_power += white.squaredNorm();
    }
    return std::max(white_power * scale / antennas, 1.0);
}

// Zero if there has been no step.
int DcEstimator::cells_since_step() const {
    double best = kStep + 3 * double(mean_.size());
    int cells = 0;
    const auto longest = std::min<std::int64_t>(newest_ - first_, kMemory);
    for (int lag = 1; lag <= longest; lag += 1 + lag / 3) {
        const double statistic =
            (cusums_.col(slot(newest_)) - cusums_.col(slot(newest_ - lag))).squaredNorm();
        if (statistic > best * lag) best = statistic / lag, cells = lag;
    }
    return cells;
}

void DcEstimator::restart(int cells) {
    const std::int64_t step = newest_ + 1 - cells;
    for (auto cell = std::max(first_, newest_ - kMemory); cell < step - 1; ++cell) {
        offsets_.col(slot(cell)) = offsets_.col(slot(step - 1));
    }
    first_ = step;
    mean_.setZero();
    weight_ = 0;
    for (auto cell = step; cell <= newest_; ++cell) {
        mean_ += weights_[slot(cell)] * means_.col(slot(cell));
        weight_ += weights_[slot(cell)];
    }
    if (weight_ > 0) mean_ /= weight_;
}

void DcEstimator::add(const Cell& cell) {
    const int last = slot(newest_), here = slot(++newest_);
    cusums_.col(here) = cusums_.col(last);
    offsets_.col(here) = offsets_.col(last);
    weights_[here] = 0;
    if (cell.level == 0 || is_one_symbol(cell)) return;

    const double weight = cell.symbols / cell.level, antennas = double(mean_.size());
    const double mismatch = update_whitener(cell);
    means_.col(here) = cell.mean;
    weights_[here] = weight;
    const double share = weight / (weight + kForgetting * weight_);
    away_ = cell.mean - mean_;
    residual_ = whitener_.lazyProduct(away_);
    residual_ *= std::sqrt(weight * (1 - share) / mismatch);
    mean_ += share * away_;
    weight_ = weight + kForgetting * weight_;

    // A narrow signal or a tone moves the cells' means more than symbols do.
    const double spread = std::max(excess_, 1.0);
    const double change = (residual_ - last_residual_).squaredNorm() / (2 * antennas);
    excess_ += (std::min(change, 4 * spread) - excess_) / 32;
    last_residual_ = residual_;
    cusums_.col(here) += residual_ / std::sqrt(spread);
    if (const int cells = cells_since_step()) restart(cells);

    // The symbols have a mean of their own, by chance. Taking that out would add noise.
    residual_ = whitener_.lazyProduct(mean_);
    const bool significant = residual_.squaredNorm() * weight_ > (2 * antennas + 8) * mismatch;
    offsets_.col(here) = double(significant) * mean_;
}

std::complex<double> DcEstimator::offset(int antenna, int age) const {
    return offsets_(antenna, slot(newest_ - age < first_ ? newest_ - age : newest_));
}

}  // namespace blindmimo
