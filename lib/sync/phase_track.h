// One transmitter's phase over a block: a CFO, and phase noise as a random walk around it.
#pragma once

#include <Eigen/Core>

namespace blindmimo {

class PhaseTrack {
public:
    PhaseTrack(int count, double cfo);

    // Samples share a cell, which has one measurement of the phase.
    static int cell_length(int count);

    double cfo() const { return cfo_; }
    // The nats that the walk could have gained from noise alone.
    double complexity_penalty() const { return penalty_; }
    // The phase at each sample.
    void write(double* phase) const;

    // Adds a walk, given for each cell.
    void add_walk(const Eigen::ArrayXd& walk) { walk_ += walk; }

    // How far the walk strays from the line (rms), and its most sudden step from cell to cell.
    double spread() const;
    double largest_jump() const;

    // One step up the likelihood. Each sample's phase error is gain * errors[t], and its Fisher
    // information is given. The mean phase stays: it belongs to the channel. Returns the nats that
    // the step is worth.
    double improve(const float* errors, double gain, double information);

private:
    int count_, cell_;
    double cfo_, penalty_ = 0;
    Eigen::ArrayXd walk_;
};

}  // namespace blindmimo
