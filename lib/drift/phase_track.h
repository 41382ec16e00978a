// One transmitter's phase over a block: a straight line, and a random walk around it.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace blindmimo {

class PhaseTrack {
public:
    PhaseTrack(int count, double rate);

    // Samples share a cell, which has one measurement of the phase.
    static int cell_length(int count);

    double rate() const { return rate_; }
    // The nats that the walk could have gained from noise alone.
    double freedom() const { return freedom_; }
    // The phase at each sample.
    void write(double* phase) const;

    // Adds a walk, given for each cell.
    void bend(const Eigen::ArrayXd& walk) { walk_ += walk; }

    // How far the walk strays from the line (rms), and its most sudden step from cell to cell.
    double spread() const;
    double jolt() const;

    // One step up the likelihood, given this transmitter's rows of Moments and the mean of |h x|^2.
    // The mean phase stays: it belongs to the channel. Returns the nats that the step is worth.
    double improve(const std::complex<float>* symbols, const std::complex<float>* matched,
                   double stiffness, double noise_var);

private:
    int count_, cell_;
    double rate_, freedom_ = 0;
    Eigen::ArrayXd walk_;
};

}  // namespace blindmimo
