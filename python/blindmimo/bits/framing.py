"""Where the bits of coded packets go in the blocks. docs/formats.md gives the format."""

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
        width: the bits of each stream of a block.
    """

    def __init__(
        self, modulation: Modulation, n_tx: int, vectors: int, fec: str, may_span: bool = True
    ) -> None:
        """`vectors` is what the marker leaves of a block."""
        self.width = vectors * modulation.bits
        self._shape = (n_tx, self.width)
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
        self._signs = np.ones(self.blocks * len(filled), np.float32)
        self._signs[slots] -= 2 * np.unpackbits(np.frombuffer(noise, np.uint8))[:size]

    @property
    def _coded_places(self) -> np.ndarray:
        return self._places[self._sync :][: self.packets * self.coded_bits]

    def spread(self, coded: np.ndarray) -> np.ndarray:
        """The coded bits of whole frames' packets, as (blocks, n_tx, bits)."""
        return (self.spread_llrs(2 * coded.astype(np.float32) - 1, 1) > 0).astype(np.uint8)

    def spread_llrs(self, coded: np.ndarray, certain: float) -> np.ndarray:
        """The same for LLRs. The bits that no packet fills are known, and get +-`certain`."""
        coded = coded.reshape(-1, len(self._coded_places))
        frames = np.full((len(coded), len(self._signs)), -certain, np.float32)
        frames[:, self._coded_places] = coded
        return (frames * self._signs).reshape(-1, *self._shape)

    def starts(self, soft: np.ndarray) -> np.ndarray:
        """The blocks among (blocks, n_tx, bits) LLRs at which a frame may begin."""
        starts, places = np.arange(len(soft) - self.blocks + 1), self._places[: self._sync]
        word = (
            soft.reshape(-1)[math.prod(self._shape) * starts[:, None] + places]
            * self._signs[places]
        )
        # These bits were zeros.
        return starts[word.sum(axis=1) < -0.5 * np.abs(word).sum(axis=1)] if self._sync else starts

    def coded_llrs(self, frames: np.ndarray) -> np.ndarray:
        """(packets, coded_bits), from the (blocks, n_tx, bits) LLRs of whole frames."""
        unmasked = frames.reshape(-1, len(self._signs)) * self._signs
        return unmasked.take(self._coded_places, axis=1).reshape(-1, self.coded_bits)

    def gather(self, soft: np.ndarray) -> np.ndarray:
        """`coded_llrs` of each frame that may begin among these blocks."""
        packets = self.coded_llrs(soft[self.starts(soft)[:, None] + np.arange(self.blocks)])
        return packets[packets.any(axis=1)]
