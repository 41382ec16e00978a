"""The link format: bytes to blocks of symbols, and soft bits back to bytes."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..decoding.blind import as_blocks
from ..decoding.decoder import Decoder
from ..model import Model
from ..modulation import get_modulation
from . import coding
from .boundary import LONGEST_BLOCK
from .framing import CODES, Framing
from .marker import Marker
from .packets import Loss, Packet, Packetiser, Reassembler, parse
from .turbo import TurboDecoder


class Delivery(NamedTuple):
    """What a link received."""

    messages: list[tuple[int, bytes]]  # (sender, data) of each that arrived whole
    losses: list[Loss]
    packets: list[Packet]  # every one that arrived intact

    def __repr__(self) -> str:
        size = sum(len(data) for _, data in self.messages)
        counts = f"{len(self.packets):,} packets, {len(self.losses):,} losses"
        return f"<Delivery: {len(self.messages):,} messages of {size:,} bytes; {counts}>"


def deliver(intact: Iterable[bytes]) -> Delivery:
    packets, reassembler = list(filter(None, map(parse, intact))), Reassembler()
    messages = [
        (packet.sender, message)
        for packet in packets
        if (message := reassembler.add(packet)) is not None
    ]
    reassembler.finish()
    return Delivery(messages, reassembler.losses, packets)


class LinkFormat:
    """What both ends agree on, and all of `Link` that works on whole blocks."""

    def __init__(
        self,
        modulation: Any,
        n_tx: int | None = None,
        block_len: int = 400,
        *,
        fec: str = "none",
        uncoordinated: bool = False,
        marker_len: int | None = None,
    ) -> None:
        self.modulation, self.fec = get_modulation(modulation), checks.choice("fec", fec, CODES)
        self.n_tx = self.modulation.transmitter_count(n_tx)
        if uncoordinated:
            first, *others = self.modulation.groups(self.n_tx)
            if others:
                raise ValueError("uncoordinated senders must all use one constellation")
            self.modulation = get_modulation(first)
        self._uncoordinated = uncoordinated
        self._streams = 1 if uncoordinated else self.n_tx
        self.marker = Marker(self.modulation, self._streams, soft=True, length=marker_len)
        self.block_len = checks.whole_number(
            "block_len", block_len, self.marker.length + 1, LONGEST_BLOCK
        )
        vectors = self.block_len - self.marker.length
        self.framing = Framing(
            self.modulation, self._streams, vectors, fec, may_span=not uncoordinated
        )

    def send(self, messages: bytes | Iterable[bytes], sender: int = 0) -> np.ndarray:
        """One message or several as (blocks, n_tx, block_len); uncoordinated, as one stream."""
        packetiser = self.packetiser(sender)
        several = (
            [messages] if isinstance(messages, bytes | bytearray | memoryview) else list(messages)
        )
        if not several or not all(
            isinstance(message, bytes | bytearray | memoryview) for message in several
        ):
            raise TypeError("messages must be bytes, or a list of them")
        return self.modulate(
            [packet for message in several for packet in packetiser.feed(bytes(message), last=True)]
        )

    def receive(self, soft_bits: ArrayLike) -> Delivery:
        """From the soft bits of blindly decoded blocks, (blocks, n_tx, block_len * bits)."""
        soft, shape = (
            checks.matrices("soft_bits", soft_bits, "n_tx, k * bits"),
            (self.n_tx, self.block_len * self.modulation.bits),
        )
        if soft.shape[-2:] != shape:
            raise ValueError(
                f"soft_bits must have the shape (blocks, {shape[0]}, {shape[1]}); got {soft.shape}"
            )
        blocks = soft.reshape(-1, self._streams, shape[1])
        return deliver(self.packet_decoder("fast", 1).packets_of_llrs(blocks))

    def decode(
        self,
        y: ArrayLike,
        *,
        drift: bool = False,
        effort: str = "balanced",
        threads: int | None = None,
    ) -> Delivery:
        """From samples, (blocks, n_rx, block_len). The options are as for `blindmimo.decode`.

        At low SNR this delivers more than `receive`, as it goes back to the samples of a packet
        that fails its CRC. The effort "fast" does not.
        """
        samples, _ = as_blocks(y)
        if samples.shape[2] != self.block_len:
            raise ValueError(
                f"y must have the shape (blocks, n_rx, {self.block_len}); got {np.shape(y)}"
            )
        model = Model(
            self.modulation, samples.shape[1], self.n_tx, np.iscomplexobj(samples), bool(drift)
        )
        decoder = Decoder(model, effort=effort, continuous=True, threads=threads)
        turbo = self.packet_decoder(effort, decoder.threads)
        usable = np.where(np.isfinite(samples).all(axis=(1, 2), keepdims=True), samples, 0)
        return deliver(turbo.packets(usable, decoder(usable)) if len(usable) else [])

    def packet_decoder(self, effort: str, threads: int) -> TurboDecoder:
        return TurboDecoder(self.marker, self.framing, self.fec, effort, threads)

    def packetiser(self, sender: int) -> Packetiser:
        return Packetiser(
            self.framing.packet_bytes,
            self.framing.packets,
            checks.whole_number("sender", sender, 0, 255),
        )

    def modulate(self, packets: list[bytes]) -> np.ndarray:
        return self._map(coding.encode(packets, self.fec))

    def _map(self, coded: np.ndarray) -> np.ndarray:
        return self.marker.insert(self.modulation.modulate(self.framing.spread(coded)))


def send_stream(link: LinkFormat, chunks: Iterable[bytes]) -> Iterator[np.ndarray]:
    """One message of any size, as batches of blocks."""
    packetiser, per_frame = link.packetiser(0), link.framing.packets
    waiting: list[bytes] = []
    for chunk in chunks:
        waiting += packetiser.feed(chunk, last=False)
        if whole := len(waiting) // per_frame * per_frame:
            yield link.modulate(waiting[:whole])
            del waiting[:whole]
    yield link.modulate([*waiting, *packetiser.feed(b"", last=True)])
