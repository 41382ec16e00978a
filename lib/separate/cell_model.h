// Steady sources in one cell of time and frequency, whose covariance is modelled as
// I + sum of power * channel channel^H.
#pragma once

#include <complex>

namespace blindmimo::separation {

// Matrices lie row by row. Channels and beams are (antennas, sources).
struct CellModel {
    int antennas, sources;
    const std::complex<double>* channels;
    const double* powers;
};

struct CellBeams {
    std::complex<double>* inverse;  // of the model's covariance
    std::complex<double>* beams;    // MVDR
    double* totals;                 // the power that the model expects out of each beam
    double* likelier;               // the powers, one step nearer to those that fit best
};

void cell_beams(const CellModel& model, const std::complex<double>* covariance,
                const CellBeams& out);

// For each of `count` covariances that lie `stride` apart: the likelihood's gradient in each
// source's channel, (sources, antennas), and the power out of its beam over what is expected.
// What a change in the powers would explain is left out. The outputs lie as the covariances do.
void channel_scores(const CellModel& model, const std::complex<double>* covariances, int count,
                    int stride, std::complex<double>* scores, double* levels);

}  // namespace blindmimo::separation
