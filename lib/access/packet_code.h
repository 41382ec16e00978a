// Between a block's symbols and its packets. It is bits/framing.py and bits/coding.py for one
// burst, in whose short arrays NumPy would spend its time on calls.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace blindmimo::random_access {

// Bits are counted through the block, the high one of each symbol first. Packets have their CRC.
struct PacketCode {
    std::vector<int> places;          // of the packets' coded bits, one packet after another
    std::vector<std::uint8_t> zeros;  // the block's bits, were all of those zero
    int packets;
    std::optional<std::array<int, 2>> polynomials;  // of the convolutional code, if there is one

    int coded_bits() const { return int(places.size()) / packets; }
    int packet_bytes() const;

    // The likeliest packets, from the block's LLRs.
    std::vector<std::string> decode(const float* llrs) const;
    // The block's bits: those of the `intact` packets, by their place, and else the LLRs' signs.
    std::vector<std::uint8_t> encode(const std::map<int, std::string>& intact,
                                     const float* llrs) const;
};

}  // namespace blindmimo::random_access
