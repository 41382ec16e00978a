"""Where the bits of coded packets go in the blocks. docs/link.md gives the format."""

import hashlib
import math

import numpy as np

from ..modulation import Modulation
from .packets import OVERHEAD

CODES = ("none", "conv")
TAIL_BITS = 6  # that end the convolutional code
SYNC_BITS = 32
SMALLEST_PAYLOAD = 48  # bytes; a block that holds less shares its packet with the next ones
LONGEST_SLOT = 4096  # coded bits
SPANNING_SLOT = 2048


def _packet_bytes(slot: int, fec: str) -> int:
    return (slot // 2 - TAIL_BITS if fec == "conv" else slot) // 8


class Framing:
    """A frame is one block that holds whole packets, or one packet that spans whole blocks.

    Attributes:
        blocks, packets: in a frame.
        packet_bytes: with the header and the CRC.
        coded_bits: of one packet.
    """

    def __init__(
        self, modulation: Modulation, n_tx: int, vectors: int, fec: str, may_span: bool = True
    ) -> None:
        """`vectors` is what the marker leaves of a block."""
        self._shape = (n_tx, vectors * modulation.bits)
        widths = np.array([c.bits for c in modulation.for_transmitters(n_tx)])
        # A smaller constellation leaves the last bits of each symbol empty.
        filled = np.tile(np.arange(modulation.bits) < widths[:, None], vectors).ravel()
        room = int(filled.sum())
        spans = may_span and _packet_bytes(room, fec) < OVERHEAD + SMALLEST_PAYLOAD
        self.blocks = math.ceil(SPANNING_SLOT / room) if spans else 1
        self.packets = math.ceil(room / LONGEST_SLOT)
        self._sync = SYNC_BITS if spans else 0
        size = self.blocks * room
        self.packet_bytes = _packet_bytes((size - self._sync) // self.packets, fec)
        if self.packet_bytes <= OVERHEAD:
            raise ValueError(
                f"a block holds {max(self.packet_bytes, 0)} bytes of each transmitter, "
                "but a packet's "
                f"header and CRC take {OVERHEAD}: lengthen the block"
            )
        bits = 8 * self.packet_bytes
        self.coded_bits = 2 * (bits + TAIL_BITS) if fec == "conv" else bits

        # Golden-ratio steps put neighbouring bits in different streams and blocks.
        stride = next(s for s in range(size * 618 // 1000, 2 * size) if math.gcd(s, size) == 1)
        slots = np.flatnonzero(np.tile(filled, self.blocks))
        self._places = slots[np.arange(size) * stride % size]
        noise = hashlib.shake_128(b"blindmimo").digest(math.ceil(size / 8))
        self._mask = np.zeros(self.blocks * len(filled), np.uint8)
        self._mask[slots] = np.unpackbits(np.frombuffer(noise, np.uint8))[:size]
        self._signs = (1 - 2.0 * self._mask).astype(np.float32)

    def spread(self, coded: np.ndarray) -> np.ndarray:
        """The coded bits of whole frames' packets, as (blocks, n_tx, bits)."""
        coded = coded.reshape(-1, self.packets * self.coded_bits)
        frames = np.zeros((len(coded), len(self._mask)), np.uint8)
        frames[:, self._places[self._sync :][: coded.shape[1]]] = coded
        return (frames ^ self._mask).reshape(-1, *self._shape)

    def gather(self, soft: np.ndarray) -> np.ndarray:
        """From (blocks, n_tx, bits) LLRs, (packets, coded_bits) of each frame among them."""
        flat, room = soft.reshape(-1), math.prod(self._shape)
        starts = room * np.arange(len(soft) - self.blocks + 1)[:, None]

        def unmasked(places: np.ndarray) -> np.ndarray:
            return flat[starts + places] * self._signs[places]

        if self._sync:  # these bits were zeros
            word = unmasked(self._places[: self._sync])
            starts = starts[word.sum(axis=1) < -0.5 * np.abs(word).sum(axis=1)]
        places = self._places[self._sync :][: self.packets * self.coded_bits]
        packets = unmasked(places).reshape(-1, self.coded_bits)
        return packets[packets.any(axis=1)]
