// The matched filter's output, summed over each cell of symbols, and what a span of cells shows.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace blindmimo {

// Sums over the looks at the filter's output in one cell, and over the antennas.
struct Ripple {
    double power;
    std::complex<double> beat;  // of the power, at the symbol rate
    std::complex<double> turn;  // each look times the conjugate of the one before
};

// Of the cells from `first` to `end`.
class Ripples {
public:
    struct Look {
        double loudest;  // power
        Ripple total;
        double chance;   // what the total beat's power would be, if the cells' were unrelated
        double clarity;  // the beats' correlation from each cell to the next
    };

    explicit Ripples(std::int64_t first) : first_(first) {}

    std::int64_t first() const { return first_; }
    std::int64_t end() const { return first_ + std::int64_t(cells_.size()); }
    const Ripple& operator[](std::int64_t cell) const { return cells_[cell - first_]; }

    void append(const std::vector<Ripple>& cells);
    // Drops the cells before `first`, and those from `end` on.
    void keep(std::int64_t first, std::int64_t end);

    // The first cell from `since` on at which the power has risen, or with `falls`, changed. If
    // there is none, it is kNever.
    std::int64_t next_step(std::int64_t since, bool falls) const;
    static constexpr std::int64_t kNever = INT64_MAX;
    Look look(std::int64_t first, std::int64_t end) const;

private:
    std::int64_t first_;
    std::vector<Ripple> cells_;
};

}  // namespace blindmimo
