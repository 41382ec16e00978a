"""The Link Receiver block."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks

from ..bits.link import Link
from ..bits.packets import CRC_BYTES, Loss, Reassembler, parse
from ..receiving.stretch import Stretch
from .access_intake import AccessIntake
from .base import Composite, log
from .buffered import BlockwiseBlock
from .radio_intake import RadioIntake
from .receiver import carrier_in_cycles
from .tags import Tag

PDUS, LOSSES, PACKET = pmt.intern("pdus"), pmt.intern("losses"), pmt.intern("packet")
MOST_LOSSES = 1000  # that are kept, and that are logged


class _Deframing(RadioIntake):
    def __init__(self, link: Link, sample_rate: float, **options: Any) -> None:
        super().__init__(
            "link_receiver", lambda _: [np.uint8], sample_rate, marker=link.marker, **options
        )
        self._link = link

    def begin_stream(self) -> None:
        super().begin_stream()
        decoder = self.receiver._decoder
        self._decoder = self._link._decoder(decoder.effort, decoder.threads)

    def deliver(self, stretch: Stretch) -> None:
        intact = self._decoder.packets(stretch.vectors, stretch._found)
        self.emit(np.frombuffer(b"".join(intact), np.uint8)[None])


class _Unpacking(BlockwiseBlock):
    def __init__(self, link: Link) -> None:
        size = link._framing.packet_bytes - CRC_BYTES
        super().__init__("link_receiver", [np.uint8], [np.uint8], size, "")
        self.message_port_register_out(PDUS)
        self.message_port_register_out(LOSSES)
        self.losses: deque[Loss] = deque(maxlen=MOST_LOSSES)
        self._reassembler = Reassembler()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._reassembler = Reassembler()

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        for packet in filter(None, (parse(block.tobytes()) for block in blocks)):
            message = self._reassembler.add(packet)
            self._report_losses()
            if packet.data:
                about = {
                    "sender": packet.sender,
                    "offset": packet.offset,
                    "length": len(packet.data),
                }
                self.put(
                    np.frombuffer(packet.data, np.uint8)[None],
                    [Tag(self.queued, PACKET, pmt.to_pmt(about))],
                )
            if message is not None:
                data = pmt.init_u8vector(len(message), list(message))
                self.message_port_pub(PDUS, pmt.cons(pmt.to_pmt({"sender": packet.sender}), data))

    def _report_losses(self) -> None:
        for loss in self._reassembler.losses:
            if len(self.losses) < MOST_LOSSES:
                log.warning("%s: lost %s from sender %d", self.alias(), loss, loss.sender)
            self.losses.append(loss)
            self.message_port_pub(
                LOSSES,
                pmt.to_pmt(
                    {"sender": loss.sender, "offset": loss.offset, "length": loss.length or -1}
                ),
            )
        self._reassembler.losses.clear()

    def stop(self) -> bool:
        if self.ran_to_end():
            self._reassembler.finish()
            self.guarded(self._report_losses)
        return True


class link_receiver(Composite):
    """From antenna streams to the bytes that a `link_transmitter` sent.

    The output carries the bytes of each intact packet, with a "packet" tag that gives their
    sender and offset; it may stay unconnected. Whole messages leave the "pdus" port, and the
    places of missing bytes the "losses" port.

    Args:
        fec, marker_len: as at the transmitter.
        uncoordinated: senders with one antenna each, which come and go; n_tx is the most at once.
        The others: as for `receiver`.
    """

    def __init__(
        self,
        n_rx: int = 2,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        fec: str = "none",
        uncoordinated: bool = False,
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        sample_rate: float = 0.0,
        carrier: float = 0.0,
        drift: bool | None = None,
        skip_silence: bool = True,
        effort: str = "balanced",
        threads: int = 1,
        seed: int = 0,
        equalizer: str | int = "auto",
        marker_len: int | None = None,
    ) -> None:
        link = Link(
            modulation,
            n_tx,
            block_len,
            fec=fec,
            uncoordinated=uncoordinated,
            marker_len=marker_len or None,
        )
        intake = (AccessIntake if uncoordinated else _Deframing)(
            link,
            sample_rate,
            n_rx=n_rx,
            n_tx=n_tx,
            modulation=modulation,
            block_len=block_len,
            dtype=dtype or ("complex" if link._modulation.is_complex else "float"),
            sps=sps,
            rolloff=rolloff,
            pulse=pulse,
            carrier=carrier_in_cycles(carrier, sample_rate),
            drift=drift,
            skip_silence=skip_silence,
            effort=effort,
            threads=threads,
            seed=seed,
            equalizer=equalizer,
        )
        self._unpacker = unpacker = _Unpacking(link)
        super().__init__("link_receiver", intake, unpacker)
        # The null sink lets the output stay unconnected.
        self.connect(intake.outlet, unpacker, blocks.null_sink(1))
        self.forward_messages(unpacker, "pdus")
        self.forward_messages(unpacker, "losses")

    def losses(self) -> list[Loss]:
        """The latest thousand, each with `sender`, `offset` and `length`."""
        return list(self._unpacker.losses)
