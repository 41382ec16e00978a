"""CRC and error correction. GNU Radio's CRC32 and CC encoder give the same bits."""

import numpy as np

from ..native import kernels
from .framing import TAIL_BITS
from .packets import CRC_BYTES, with_crc

POLYNOMIALS = (109, 79)


def encode(packets: list[bytes], fec: str) -> np.ndarray:
    """(packets, coded bits), with the CRC added."""
    data = np.frombuffer(b"".join(map(with_crc, packets)), np.uint8)
    bits = np.unpackbits(data.reshape(len(packets), -1), axis=1)
    if fec == "none":
        return bits
    coded = np.zeros((len(bits), bits.shape[1] + TAIL_BITS, len(POLYNOMIALS)), np.uint8)
    for output, polynomial in enumerate(POLYNOMIALS):
        for delay in range(TAIL_BITS + 1):
            if polynomial >> delay & 1:
                coded[:, delay : delay + bits.shape[1], output] ^= bits
    return coded.reshape(len(bits), -1)


def decode(soft: np.ndarray, fec: str) -> list[bytes | None]:
    """Each packet without its CRC, or None if that is wrong."""
    bits = (
        soft > 0
        if fec == "none"
        else kernels.viterbi(np.ascontiguousarray(soft, np.float32), POLYNOMIALS)
    )
    packets = (row.tobytes() for row in np.packbits(bits, axis=1))
    return [p[:-CRC_BYTES] if with_crc(p[:-CRC_BYTES]) == p else None for p in packets]
