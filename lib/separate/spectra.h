// Sums and beams over short-time spectra.
#pragma once

#include <complex>
#include <cstddef>

namespace blindmimo::separation {

// (rows, frames, bins), with each row in one piece. The bins are a multiple of kBinStep.
struct Spectra {
    static constexpr int kBinStep = 8;

    const std::complex<float>* values;
    int rows, frames, bins;
    std::ptrdiff_t row_stride;

    const float* floats(int row, int frame) const {
        return reinterpret_cast<const float*>(values + row * row_stride +
                                              std::ptrdiff_t(frame) * bins);
    }
};

// The mean of a b^H over each cell, as (slices, bands, a.rows, b.rows). The frames are shared
// evenly among the slices, and the bins among the bands.
void cross_spectra(const Spectra& a, const Spectra& b, int slices, int bands,
                   std::complex<double>* means);

// The power in each frame and band, as (frames, bands), summed over the rows.
// A band has four bins, or a multiple of kBinStep.
void band_powers(const Spectra& spectra, int bands, float* powers);

// One frame of one beam. `weights` is (beams * antennas, 1 or frames, bins).
void apply_beam(const Spectra& weights, int beam, const Spectra& antennas, int frame,
                std::complex<float>* out);

}  // namespace blindmimo::separation
