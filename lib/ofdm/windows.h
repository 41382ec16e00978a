// From a stream's samples to the subcarriers that are worth a fit.
#pragma once

#include "blindmimo/decode.h"
#include "ofdm/table.h"

namespace blindmimo::ofdm {

// Writes (rows, starts, length) samples, with the phase `cycles + frequency * sample` taken out.
void cut_periods(const std::vector<const Sample*>& rows, const Indices& starts, int length,
                 double cycles, double frequency, Sample* out);

// The shift, in subcarriers, that lays the rising `frequency` on the occupied bins of `count`
// spectra. It is 0 unless the band's edges clearly say otherwise. Pilots may lie in between.
int whole_cfo(const Sample* spectra, int count, int fft_len, const Indices& frequency);

struct Screened {
    std::vector<Status> statuses;  // `silent` for the live ones too
    Indices live;
    double scale = 1;  // a typical live one's rms
};

// Of `count` subcarriers, each with `size` real values.
template <class T>
Screened screen(const T* values, int count, int size);

}  // namespace blindmimo::ofdm
