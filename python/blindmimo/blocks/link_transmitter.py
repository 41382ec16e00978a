"""The Link Transmitter block."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, fec, gr, pdu

from .. import checks
from ..bits.coding import POLYNOMIALS
from ..bits.link import Link
from ..model import as_streams
from ..modulation import needs_complex
from .base import Composite
from .bridge import Intake
from .buffered import BlockwiseBlock
from .ports import sample_type
from .tags import BLOCK_LEN, PACKET_LEN, Tag, whole_value


class _Packetising(Intake):
    def __init__(self, link: Link, sender: int, key: str) -> None:
        super().__init__("link_transmitter", [np.uint8], [np.uint8])
        self._link, self._sender, self._key = link, sender, pmt.intern(key)
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._packetiser = self._link._packetiser(self._sender)
        self._message_end: int | None = None
        self._at_rest = False  # whether every message so far has been ended

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        lengths = {tag.offset: whole_value(tag) for tag in tags if pmt.eq(tag.key, self._key)}
        position, end = self.taken, self.taken + items.shape[1]
        starts = sorted(lengths, reverse=True)
        while position < end:
            if starts and starts[-1] == position:
                if position and not self._at_rest:
                    self._send(b"", last=True)
                length = lengths[starts.pop()]
                self._message_end = position + length if length and length > 0 else None
            until = min([end, *starts[-1:], *filter(None, [self._message_end])])
            self._send(
                items[0, position - self.taken : until - self.taken].tobytes(),
                until == self._message_end,
            )
            position = until

    def flush(self) -> None:
        if not self._at_rest:
            self._send(b"", last=True)

    def _send(self, data: bytes, last: bool) -> None:
        self._at_rest = last
        if last:
            self._message_end = None
        if packets := list(self._packetiser.feed(data, last)):
            size, key = len(packets[0]), pmt.intern(PACKET_LEN)
            tags = [Tag(index * size, key, pmt.from_long(size)) for index in range(len(packets))]
            self.emit(np.frombuffer(b"".join(packets), np.uint8)[None], tags)


class _Mapping(BlockwiseBlock):
    def __init__(self, link: Link, outputs: list[type]) -> None:
        frame_bits = link._framing.packets * link._framing.coded_bits
        super().__init__("link_mapper", [np.uint8], outputs, frame_bits, "")
        self._link = link

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        symbols, length = self._link._map(blocks), self._link.block_len
        key, value = pmt.intern(BLOCK_LEN), pmt.from_long(length)
        self.put(
            as_streams(symbols),
            [Tag(self.queued + index * length, key, value) for index in range(len(symbols))],
        )


class link_transmitter(Composite):
    """From bytes or PDUs to n_tx streams of symbols, one sample each, in the format of `Link`.

    A byte stream is one message, which ends when the stream does, unless tags divide it.

    Args:
        fec: "none" or "conv".
        input: "bytes" for a stream, or "pdus" for the message port of that name.
        uncoordinated: be one of several senders with one antenna each; n_tx must be 1.
        sender: the id in each packet, from 0 to 255.
        len_tag_key: a tag with this key begins a message, and its value is the length.
        marker_len: as for `Link`; 0 or None is the shortest.
    """

    def __init__(
        self,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        fec: str = "none",
        input: str = "bytes",
        uncoordinated: bool = False,
        sender: int = 0,
        len_tag_key: str = PACKET_LEN,
        marker_len: int | None = None,
    ) -> None:
        if uncoordinated and n_tx != 1:
            raise ValueError(
                "an uncoordinated sender has one antenna: set n_tx=1, and use a block for each"
            )
        link = Link(
            modulation,
            n_tx,
            block_len,
            fec=fec,
            uncoordinated=uncoordinated,
            marker_len=marker_len or None,
        )
        from_pdus = checks.choice("input", input, ("bytes", "pdus")) == "pdus"
        intake = _Packetising(link, sender, PACKET_LEN if from_pdus else len_tag_key)
        mapper = _Mapping(link, [sample_type(needs_complex(link._modulation, dtype))] * link._n_tx)
        super().__init__("link_transmitter", None if from_pdus else intake, mapper)
        if from_pdus:
            to_stream = pdu.pdu_to_tagged_stream(gr.types.byte_t, PACKET_LEN)
            self.message_port_register_hier_in("pdus")
            self.msg_connect(self, "pdus", to_stream, "pdus")
            self.connect(to_stream, intake)
        coder = [_convolutional_encoder(link)] if fec == "conv" else []
        self.connect(
            intake.outlet,
            digital.crc32_bb(False, PACKET_LEN),
            blocks.unpack_k_bits_bb(8),
            *coder,
            mapper,
        )


def _convolutional_encoder(link: Link) -> Any:
    code = fec.cc_encoder_make(
        8 * link._framing.packet_bytes, 7, 2, list(POLYNOMIALS), 0, fec.CC_TERMINATED
    )
    return fec.encoder(code, 1, 1)
