"""The Link Transmitter block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..bits.link import Link
from ..frontend.pulse import Pulse
from ..modulation import needs_complex
from .base import Composite, Ports, log
from .bridge import Intake
from .buffered import BufferedBlock
from .burst_maker import GAP, BurstMaker
from .ports import sample_type
from .tags import PACKET_LEN, PDUS, TX_TIME, Tag, whole_value

MOST_ZEROS = 4096  # in the output buffer, which a PDU has to wait behind


class _FromBytes(Intake):
    most_waiting = 1 << 13  # a radio takes its time, and new bytes would wait behind these

    def __init__(self, make: Callable[[], BurstMaker], outputs: list[type], key: str) -> None:
        super().__init__("link_transmitter", [np.uint8], outputs)
        self._make, self._key = make, pmt.intern(key)
        self._is_counted = False  # whether the last message had a length, and more may follow
        self.begin_stream()
        self.most_items = self._bursts.most_bytes

    def begin_stream(self) -> None:
        super().begin_stream()
        self._bursts = self._make()
        self._message_end: int | None = None
        self._at_rest = self._is_counted  # whether every message so far has been ended
        self._skipping = self._is_counted

    def end_stream(self) -> None:
        super().end_stream()
        self._is_counted = False

    def resume(self) -> None:
        # Bytes may be missing here, and a message with a hole must not pass for whole.
        self._skipping = self._is_counted
        if self._is_counted and not self._at_rest:
            self._bursts.skip(b"")
            self._at_rest, self._message_end = True, None

    def close_input(self) -> None:
        """A message that is cut short must not pass for whole."""

    def held(self) -> str | None:
        return f"{self._bursts.unsent():,} bytes" if self._bursts.unsent() else None

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        lengths = {tag.offset: whole_value(tag) for tag in tags if pmt.eq(tag.key, self._key)}
        times = {tag.offset: tag.value for tag in tags if pmt.eq(tag.key, TX_TIME)}
        position, end = self.taken, self.taken + items.shape[1]
        starts = sorted({*lengths, *times}, reverse=True)
        while position < end:
            if starts and starts[-1] == position:
                starts.pop()
                if position in lengths or self._message_end is None:
                    self._begin_message(position, lengths.get(position), times.get(position))
                else:
                    self.warn_once("time", "ignoring a tx_time tag in the middle of a message")
            until = min([end, *starts[-1:], *filter(None, [self._message_end])])
            data = items[0, position - self.taken : until - self.taken].tobytes()
            if self._skipping:
                self._bursts.skip(data)
                self.warn_once("cut", "stop() or lock() has cut a message, which is not sent")
            else:
                self._send(data, until == self._message_end)
            position = until

    def flush(self) -> None:
        if not self._at_rest:
            self._send(b"", last=True)

    def _begin_message(self, position: int, length: int | None, time: Any) -> None:
        if position:
            self.flush()
        self._message_end = position + length if length and length > 0 else None
        self._is_counted, self._skipping = self._message_end is not None, False
        self._bursts.time = time

    def _send(self, data: bytes, last: bool) -> None:
        self._at_rest = last
        if last:
            self._message_end = None
        if made := self._bursts.feed(data, last):
            self.emit(*made)


class _FromPdus(BufferedBlock):
    """GNU Radio's PDU to Tagged Stream would stop at a PDU that is longer than its buffer."""

    def __init__(
        self, make: Callable[[], BurstMaker], outputs: list[type], continuous: bool
    ) -> None:
        super().__init__("link_transmitter", None, outputs)
        self.message_port_register_in(PDUS)
        self._make, self._continuous = make, continuous
        for port in range(len(outputs) * continuous):
            self.set_max_output_buffer(port, MOST_ZEROS)
            self.set_min_noutput_items(4 * GAP)
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._bursts = self._make()
        self._unsent: memoryview | None = None  # of the current message

    def resume(self) -> None:
        """What waits here is still sent."""

    def is_draining(self) -> bool:
        return self.has_output() or self._unsent is not None or not self.empty_p(PDUS)

    def held(self) -> str | None:
        count = self.nmsgs(PDUS) + (self.has_output() or self._unsent is not None)
        return f"{count:,} PDU{'s' * (count != 1)}" if count else None

    def step(self, inputs: Ports, outputs: Ports) -> int:
        while not self.has_output() and (self._unsent is not None or not self.empty_p(PDUS)):
            if self._unsent is None:
                self._read(self.delete_head_nowait(PDUS))
                continue
            size = self._bursts.most_bytes
            data, self._unsent = self._unsent[:size], self._unsent[size:] or None
            if made := self._bursts.feed(bytes(data), last=self._unsent is None):
                samples, tags = made
                self.put(samples, [tag._replace(offset=tag.offset + self.queued) for tag in tags])
        if self._continuous and not self.has_output():
            self.put(np.zeros((len(outputs), min(map(len, outputs))), np.float32))
        return self.send(outputs)

    def _read(self, pdu: Any) -> None:
        if pmt.is_symbol(pdu):
            self._unsent = memoryview(pmt.symbol_to_string(pdu).encode())
            return
        if not (pmt.is_pair(pdu) and pmt.is_uniform_vector(pmt.cdr(pdu))):
            log.warning("%s: ignoring a message that is neither a PDU nor text", self.alias())
            return
        metadata, self._unsent = pmt.car(pdu), memoryview(pmt.to_python(pmt.cdr(pdu)).tobytes())
        if pmt.is_dict(metadata) and pmt.dict_has_key(metadata, TX_TIME):
            self._bursts.time = pmt.dict_ref(metadata, TX_TIME, pmt.PMT_NIL)


class link_transmitter(Composite):
    """From bytes or PDUs to n_tx streams of unit power, in the format of `Link`.

    A byte stream is one message, which ends when the stream does, unless tags divide it. Each
    message leaves at once as a burst, from a "tx_sob" tag to a "tx_eob". A "tx_time" in a PDU's
    metadata, or in a tag on a message's first byte, goes to the burst's first sample.

    Args:
        fec: "none" or "conv".
        input: "bytes" for a stream, or "pdus" for the message port of that name. That also takes
            text, as a PMT symbol, and sends its UTF-8.
        uncoordinated: be one of several senders with one antenna each; n_tx must be 1.
        sender: the id in each packet, from 0 to 255.
        len_tag_key: a tag with this key begins a message, and its value is the length.
        marker_len: as for `Link`; 0 or None is the shortest.
        sps, rolloff, pulse: as for `receiver`. With `sps` 1 the output is the symbols; otherwise
            a burst holds its whole pulses and then silence, and is 64 symbols longer in all.
        continuous: put out zeros between PDUs, as an adder or a simulated channel needs. Something
            behind must set the pace, such as a Throttle.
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
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        continuous: bool = False,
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
        make = partial(BurstMaker, link, Pulse(sps, rolloff, pulse), sender, not uncoordinated)
        outputs = [sample_type(needs_complex(link._modulation, dtype))] * link._n_tx
        if checks.choice("input", input, ("bytes", "pdus")) == "pdus":
            source = _FromPdus(make, outputs, bool(continuous))
            super().__init__("link_transmitter", None, source)
            self.accept_messages(source, "pdus")
        elif continuous:
            raise ValueError('only PDUs leave gaps to fill: set input="pdus", or continuous=False')
        else:
            intake = _FromBytes(make, outputs, len_tag_key)
            super().__init__("link_transmitter", intake, intake.outlet)
