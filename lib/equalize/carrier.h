// One stream's carrier phase over a window of symbols.
#pragma once

#include <array>

#include "equalize/decisions.h"

namespace blindmimo::equalize {

// The phase smoother averages over one of these numbers of cells on each side.
constexpr std::array<int, 4> kSmoothings{0, 1, 4, 12};
using Risks = std::array<float, kSmoothings.size()>;

// A line, and a deviation from it that is linear between the centres of cells. All is in cycles.
class Carrier {
public:
    explicit Carrier(int count);

    // At each symbol.
    const float* cycles() const { return cycles_[0]; }
    // Between symbols too, and in full precision.
    double at(double t) const;

    void set_line(double start, double rate);
    // Follows these phases, as closely as its cells allow.
    void set_cycles(const double* cycles);

    // Takes the phase errors of z against its soft `means`, cell by cell.
    void measure(const Signal& z, const Signal& means, int row);
    // The largest of those errors over four cells, in radians.
    float largest_error() const;
    // The squared error to expect of each of kSmoothings, by Mallows's criterion.
    Risks risks(float noise_var) const;
    // Moves to what was measured, averaged over `half_span` cells on each side.
    void smooth(int half_span);

    // Runs a decision-directed loop along z, for a carrier that has strayed from the line.
    void pull_in(const Signal& z, int row, const float* weights, float noise_var,
                 const Points& points, int half_span, Signal& means);

private:
    void render(int first, int end);
    template <class Action>
    void for_each_average(int half_span, Action action) const;

    int count_, cells_;
    double start_ = 0, rate_ = 0;
    std::vector<float> deviation_;  // of each cell
    std::vector<float> measured_, weights_;
    Reals cycles_;
};

}  // namespace blindmimo::equalize
