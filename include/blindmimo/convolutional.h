// Decoders of the rate-1/2, K = 7 convolutional code.
#pragma once

#include <array>
#include <cstdint>

namespace blindmimo {

// `soft` holds ln(P1 / P0) of 2 * (count + 6) coded bits, which begin and end in state 0.
// Bit 0 of each polynomial taps the newest input, as in gr-fec.
void viterbi(const float* soft, int count, std::array<int, 2> polynomials, std::uint8_t* bits);

// Max-log BCJR: what the code and all the other bits say of each coded bit, laid out as `soft`.
void bcjr(const float* soft, int count, std::array<int, 2> polynomials, float* extrinsic);

}  // namespace blindmimo
