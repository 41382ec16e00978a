"""A whole link: bytes to blocks of symbols, and soft bits back to bytes."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..modulation import get_modulation
from . import coding
from .boundary import LONGEST_BLOCK
from .framing import CODES, Framing
from .marker import Marker
from .packets import Loss, Packet, Packetiser, Reassembler, parse


class Delivery(NamedTuple):
    """What a link received."""

    messages: list[tuple[int, bytes]]  # (sender, data) of each that arrived whole
    losses: list[Loss]
    packets: list[Packet]  # every one that arrived intact


class Link:
    """Packets with a CRC, scrambled, perhaps coded, in blocks that begin with a `Marker`.

    Args:
        n_tx: the streams of one sender.
        fec: "none", or "conv" for the rate-1/2 convolutional code with K = 7.
        uncoordinated: each of the n_tx streams is a sender of its own, with one antenna. They
            share the block timing and nothing else, and an id in their packets tells them apart.

    Attributes:
        marker: for `Receiver`, to find the blocks by.
    """

    def __init__(
        self,
        modulation: Any,
        n_tx: int | None = None,
        block_len: int = 400,
        *,
        fec: str = "none",
        uncoordinated: bool = False,
    ) -> None:
        self._grid, self._fec = get_modulation(modulation), checks.choice("fec", fec, CODES)
        self._n_tx = self._grid.transmitter_count(n_tx)
        if uncoordinated:
            first, *others = self._grid.groups(self._n_tx)
            if others:
                raise ValueError("uncoordinated senders must all use one constellation")
            self._grid = get_modulation(first)
        self._streams = 1 if uncoordinated else self._n_tx
        self.marker = Marker(self._grid, self._streams, soft=True)
        self.block_len = checks.whole_number(
            "block_len", block_len, self.marker.length + 1, LONGEST_BLOCK
        )
        vectors = self.block_len - self.marker.length
        self._framing = Framing(self._grid, self._streams, vectors, fec, may_span=not uncoordinated)

    def send(self, messages: bytes | Iterable[bytes], sender: int = 0) -> np.ndarray:
        """One message or several as (blocks, n_tx, block_len); uncoordinated, as one stream."""
        packetiser = self._packetiser(sender)
        several = (
            [messages] if isinstance(messages, bytes | bytearray | memoryview) else list(messages)
        )
        if not several or not all(
            isinstance(message, bytes | bytearray | memoryview) for message in several
        ):
            raise TypeError("messages must be bytes, or a list of them")
        return self._modulate(
            [packet for message in several for packet in packetiser.feed(bytes(message), last=True)]
        )

    def receive(self, soft_bits: ArrayLike) -> Delivery:
        """From the soft bits of blindly decoded blocks, (blocks, n_tx, block_len * bits)."""
        soft, shape = (
            checks.matrices("soft_bits", soft_bits, "n_tx, k * bits"),
            (self._n_tx, self.block_len * self._grid.bits),
        )
        if soft.shape[-2:] != shape:
            raise ValueError(
                f"soft_bits must have the shape (blocks, {shape[0]}, {shape[1]}); got {soft.shape}"
            )
        packets, reassembler = list(Deframer(self).packets(soft.reshape(-1, *shape))), Reassembler()
        messages = [
            (packet.sender, message)
            for packet in packets
            if (message := reassembler.add(packet)) is not None
        ]
        reassembler.finish()
        return Delivery(messages, reassembler.losses, packets)

    def _packetiser(self, sender: int) -> Packetiser:
        return Packetiser(
            self._framing.packet_bytes,
            self._framing.packets,
            checks.whole_number("sender", sender, 0, 255),
        )

    def _modulate(self, packets: list[bytes]) -> np.ndarray:
        return self._map(coding.encode(packets, self._fec))

    def _map(self, coded: np.ndarray) -> np.ndarray:
        return self.marker.insert(self._grid.modulate(self._framing.spread(coded)))


def send_stream(link: Link, chunks: Iterable[bytes]) -> Iterator[np.ndarray]:
    """One message of any size, as batches of blocks."""
    packetiser, per_frame = link._packetiser(0), link._framing.packets
    waiting: list[bytes] = []
    for chunk in chunks:
        waiting += packetiser.feed(chunk, last=False)
        if whole := len(waiting) // per_frame * per_frame:
            yield link._modulate(waiting[:whole])
            del waiting[:whole]
    yield link._modulate([*waiting, *packetiser.feed(b"", last=True)])


class Deframer:
    """Takes a stream of decoded blocks, in batches."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._held: np.ndarray | None = None

    def candidates(self, soft: np.ndarray) -> np.ndarray:
        """(packets, coded bits) soft bits of all that may be packets."""
        link = self._link
        data = link.marker.resolve_soft(soft.reshape(-1, link._streams, soft.shape[2]))
        data = data if self._held is None else np.concatenate([self._held, data])
        self._held = data[max(len(data) - link._framing.blocks + 1, 0) :]
        return link._framing.gather(data)

    def packets(self, soft: np.ndarray) -> Iterator[Packet]:
        return filter(None, map(parse, coding.decode(self.candidates(soft), self._link._fec)))
