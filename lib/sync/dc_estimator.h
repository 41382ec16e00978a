// The DC offset of each antenna, which may step.
#pragma once

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <vector>

namespace blindmimo {

// A weighted mean since the last step. Steps are found by a CUSUM test on whitened residuals.
class DcEstimator {
public:
    static constexpr int kMemory = 256;  // cells over which a step is looked for
    static constexpr int kPicks = 8;

    struct Picks {
        double re[kPicks], im[kPicks];
    };
    struct Cell {
        Eigen::VectorXcd mean;
        std::vector<Picks> picks;  // a few samples of each antenna, less the mean
        double level;              // the variance, summed over the antennas
        double symbols;            // independent values behind the mean
    };

    explicit DcEstimator(int antennas);

    void add(const Cell& cell);
    // Of a cell that came `age` < kMemory before the newest. Zero unless it is significant.
    std::complex<double> offset(int antenna, int age) const;

private:
    static int slot(std::int64_t cell) { return int(cell & (2 * kMemory - 1)); }
    bool is_one_symbol(const Cell& cell);
    void refit_whitener();
    double update_whitener(const Cell& cell);
    int cells_since_step() const;
    void restart(int cells);

    std::int64_t newest_ = -1, first_ = 0;  // cells; `first_` is the first since the last step
    Eigen::VectorXcd mean_, away_, residual_, last_residual_;
    double weight_ = 0;
    double excess_ = 1;  // the residuals' variance over that of independent symbols
    // Only their lower triangles are filled. The covariance is not yet summed over the picks.
    std::vector<Picks> covariance_;
    Eigen::MatrixXcd whitener_;
    std::int64_t covariance_cells_ = 0;
    std::array<double, 3> levels_{};
    int one_symbol_cells_ = 0;
    // A column for each recent cell.
    Eigen::MatrixXcd means_, cusums_, offsets_;
    Eigen::VectorXd weights_;
};

}  // namespace blindmimo
