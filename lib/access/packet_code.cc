#include "access/packet_code.h"

#include "blindmimo/convolutional.h"

namespace blindmimo::random_access {
namespace {

constexpr int kTailBits = 6;  // that end the convolutional code

int bit_of(const std::string& packet, int index) {
    return index < 8 * int(packet.size()) ? packet[index / 8] >> (7 - index % 8) & 1 : 0;
}

}  // namespace

int PacketCode::packet_bytes() const {
    return (polynomials ? coded_bits() / 2 - kTailBits : coded_bits()) / 8;
}

std::vector<std::string> PacketCode::decode(const float* llrs) const {
    const int size = coded_bits(), count = 8 * packet_bytes();
    std::vector<std::string> decoded(packets, std::string(count / 8, 0));
    std::vector<float> soft(size);
    std::vector<std::uint8_t> bits(count);
    for (int packet = 0; packet < packets; ++packet) {
        const int* const own = &places[packet * size];
        for (int i = 0; i < size; ++i) soft[i] = llrs[own[i]] * float(1 - 2 * zeros[own[i]]);
        if (polynomials) {
            viterbi(soft.data(), count, *polynomials, bits.data());
        } else {
            for (int i = 0; i < count; ++i) bits[i] = soft[i] > 0;
        }
        for (int i = 0; i < count; ++i) decoded[packet][i / 8] |= char(bits[i] << (7 - i % 8));
    }
    return decoded;
}

std::vector<std::uint8_t> PacketCode::encode(const std::map<int, std::string>& intact,
                                             const float* llrs) const {
    const int size = coded_bits();
    std::vector<std::uint8_t> bits = zeros;
    for (int packet = 0; packet < packets; ++packet) {
        const int* const own = &places[packet * size];
        if (const auto found = intact.find(packet); found == intact.end()) {
            for (int i = 0; i < size; ++i) bits[own[i]] = llrs[own[i]] > 0;
        } else if (!polynomials) {
            for (int i = 0; i < size; ++i) bits[own[i]] ^= bit_of(found->second, i);
        } else {
            unsigned recent = 0;  // bits, the newest lowest
            for (int i = 0; i < size / 2; ++i) {
                recent = recent << 1 | bit_of(found->second, i);
                for (const int k : {0, 1})
                    bits[own[2 * i + k]] ^= __builtin_parity(recent & (*polynomials)[k]);
            }
        }
    }
    return bits;
}

}  // namespace blindmimo::random_access
