// Decodes the rate-1/2, K = 7 convolutional code, for where there is no GNU Radio.
#pragma once

#include <array>
#include <cstdint>

namespace blindmimo {

// `soft` holds ln(P1 / P0) of 2 * (count + 6) coded bits, which begin and end in state 0.
// Bit 0 of each polynomial taps the newest input, as in gr-fec.
void viterbi(const float* soft, int count, std::array<int, 2> polynomials, std::uint8_t* bits);

}  // namespace blindmimo
