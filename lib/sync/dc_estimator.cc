#include "sync/dc_estimator.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <numeric>

namespace blindmimo {
namespace {

constexpr double kForgetting = 1 - 1.0 / 8192;
constexpr double kStep = 40;  // the chi-square statistic above which DC has changed
// Cells since a step that are tried: each a third more than the last, up to kMemory.
constexpr int kLags[] = {1, 2, 3, 5, 7, 10, 14, 19, 26, 35, 47, 63, 85, 114, 153, 205};
constexpr int kCovarianceMemory = 64;
constexpr int kLongestOneSymbol = 128;  // cells, after which it is DC after all

}  // namespace

DcEstimator::DcEstimator(int antennas)
    : mean_(Eigen::VectorXcd::Zero(antennas)),
      residual_(mean_),
      last_residual_(mean_),
      covariance_(antennas * antennas),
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

void DcEstimator::refit_whitener() {
    const Eigen::Index antennas = mean_.size();
    Eigen::MatrixXcd loaded = Eigen::MatrixXcd::Zero(antennas, antennas);
    for (Eigen::Index i = 0; i < antennas; ++i) {
        for (Eigen::Index j = 0; j <= i; ++j) {
            const auto& [re, im] = covariance_[i * antennas + j];
            for (int p = 0; p < kPicks; ++p) loaded(i, j) += std::complex(re[p], im[p]);
        }
    }
    const bool full_rank = covariance_cells_ * kPicks > 4 * antennas;
    loaded.diagonal().array() += (full_rank ? 1e-6 : 1) / double(antennas);
    whitener_.setIdentity();
    loaded.llt().matrixL().solveInPlace(whitener_);
}

// Returns the cell's whitened variance, which is above 1 when the channel has just changed.
double DcEstimator::update_whitener(const Cell& cell) {
    const int antennas = int(mean_.size());
    const double scale = 1 / (cell.level * kPicks);
    const double rate =
        1.0 / double(std::min<std::int64_t>(++covariance_cells_, kCovarianceMemory));
    if (covariance_cells_ % 16 == 0 || covariance_cells_ == 4) refit_whitener();
    const double kept = 1 - rate, gain = rate * scale;
    double powers[kPicks] = {};
    for (int i = 0; i < antennas; ++i) {
        const Picks a = cell.picks[i];
        Picks white{};
        for (int j = 0; j <= i; ++j) {
            const Picks b = cell.picks[j];
            const double re = whitener_(i, j).real(), im = whitener_(i, j).imag();
            Picks& cross = covariance_[i * antennas + j];
            for (int p = 0; p < kPicks; ++p) {
                cross.re[p] = kept * cross.re[p] + gain * (a.re[p] * b.re[p] + a.im[p] * b.im[p]);
                cross.im[p] = kept * cross.im[p] + gain * (a.im[p] * b.re[p] - a.re[p] * b.im[p]);
                white.re[p] += re * b.re[p] - im * b.im[p];
                white.im[p] += re * b.im[p] + im * b.re[p];
            }
        }
        for (int p = 0; p < kPicks; ++p)
            powers[p] += white.re[p] * white.re[p] + white.im[p] * white.im[p];
    }
    const double white_power = std::accumulate(powers, powers + kPicks, 0.0);
    return std::max(white_power * scale / antennas, 1.0);
}

// Zero if there has been no step.
int DcEstimator::cells_since_step() const {
    double best = kStep + 3 * double(mean_.size());
    int cells = 0;
    const auto longest = std::min<std::int64_t>(newest_ - first_, kMemory);
    const Eigen::Index size = 2 * cusums_.rows();  // real numbers in a column
    const double* const sums = reinterpret_cast<const double*>(cusums_.data());
    const double* const now = sums + size * slot(newest_);
    for (const int lag : kLags) {
        if (lag > longest) break;
        const double* const then = sums + size * slot(newest_ - lag);
        double statistic = 0;
        for (Eigen::Index i = 0; i < size; i += 2) {
            const double re = now[i] - then[i], im = now[i + 1] - then[i + 1];
            statistic += re * re + im * im;
        }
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
