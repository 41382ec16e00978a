"""The Link Transmitter block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..frontend.pulse import Pulse
from ..link import Link
from ..modulation import needs_complex
from .base import Block, Composite, Ports, log
from .bridge import Intake
from .buffered import BufferedBlock
from .burst_maker import GAP, BurstMaker, Pieces
from .internals import handle_messages
from .pdu_queue import MOST_BYTES, MOST_PDUS, PduQueue
from .ports import sample_type
from .tags import PACKET_LEN, PDUS, TX_TIME, Tag, uhd_time, whole_value

MOST_ZEROS = 4096  # in the output buffer, which a PDU has to wait behind


def _burst_time(block: Block, value: Any) -> Any:
    if (time := uhd_time(value)) is None:
        block.warn_once(
            "no time",
            f"a burst is sent at once, as its tx_time, {value}, is no time: give seconds from 0 "
            "up, as a number, or as a tuple or a pair of whole seconds and their fraction",
        )
    return time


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

    def pause(self, is_long: bool) -> None:
        if is_long and self._message_end is None:  # the end may never come
            self._emit_all(self._bursts.release())

    def _begin_message(self, position: int, length: int | None, time: Any) -> None:
        if position:
            self.flush()
        self._message_end = position + length if length and length > 0 else None
        self._is_counted, self._skipping = self._message_end is not None, False
        self._bursts.time = None if time is None else _burst_time(self, time)

    def _send(self, data: bytes, last: bool) -> None:
        self._at_rest = last
        if last:
            self._message_end = None
        self._emit_all(self._bursts.feed(data, last))

    def _emit_all(self, pieces: Pieces) -> None:
        for piece in pieces:
            self.emit(*piece)


class _FromPdus(BufferedBlock):
    """GNU Radio's PDU to Tagged Stream would stop at a PDU that is longer than its buffer."""

    def __init__(
        self, make: Callable[[], BurstMaker], outputs: list[type], continuous: bool
    ) -> None:
        super().__init__("link_transmitter", None, outputs)
        handle_messages(self, PDUS, "take_pdu")
        self.queue, self._reported = PduQueue(), 0
        self._make, self._continuous = make, continuous
        for port in range(len(outputs) * continuous):
            self.set_max_output_buffer(port, MOST_ZEROS)
            self.set_min_noutput_items(4 * GAP)
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._bursts = self._make()
        self._unsent: memoryview | None = None  # of the current message
        self._burst_end = 0  # what follows it is only zeros

    def resume(self) -> None:
        """What waits here is still sent. The sink has lost the start of its next buffer."""
        for zeros, tags in self._bursts.silence_before(self._sent):
            self._sent -= zeros.shape[1]
            self._waiting.appendleft(zeros)
            self._waiting_tags.extendleft(tag._replace(offset=self._sent) for tag in tags)

    def _is_sending(self) -> bool:
        return self._unsent is not None or self._sent < self._burst_end

    def is_draining(self) -> bool:
        return self._is_sending() or bool(self.queue or self.nmsgs(PDUS))

    def held(self) -> str | None:
        count = len(self.queue) + self.nmsgs(PDUS) + self._is_sending()
        return f"{count:,} PDU{'s' * (count != 1)}" if count else None

    def stop(self) -> bool:
        if count := self.queue.dropped - self._reported:
            log.warning("%s: PDUs dropped from its full queue: %s", self.alias(), f"{count:,}")
        self._reported = self.queue.dropped
        return super().stop()

    def step(self, inputs: Ports, outputs: Ports) -> int:
        # The scheduler may hear that the sender has ended before it hands over its last PDUs.
        while not self.queue and not self.empty_p(PDUS):
            self._read(self.delete_head_nowait(PDUS))
        while not self.has_output() and (self._unsent is not None or self.queue):
            if self._unsent is None:
                message, self._bursts.time, missing = self.queue.pop()
                self._bursts.omit(missing)
                self._unsent = memoryview(message)
            size = self._bursts.most_bytes
            data, self._unsent = self._unsent[:size], self._unsent[size:] or None
            self._put_all(self._bursts.feed(bytes(data), last=self._unsent is None))
            self._burst_end = self.queued
        if self._continuous and not self.has_output():
            self._put_all(self._bursts.silence(min(map(len, outputs))))
        return self.send(outputs)

    def _put_all(self, pieces: Pieces) -> None:
        for samples, tags in pieces:
            self.put(samples, [tag._replace(offset=tag.offset + self.queued) for tag in tags])

    def take_pdu(self, pdu: Any) -> None:
        self.guarded(self._read, pdu)

    def _read(self, pdu: Any) -> None:
        if pmt.is_symbol(pdu):
            self.queue.push(pmt.symbol_to_string(pdu).encode(), None)
        elif pmt.is_pair(pdu) and pmt.is_uniform_vector(pmt.cdr(pdu)):
            metadata, time = pmt.car(pdu), None
            if pmt.is_dict(metadata) and pmt.dict_has_key(metadata, TX_TIME):
                time = _burst_time(self, pmt.dict_ref(metadata, TX_TIME, pmt.PMT_NIL))
            self.queue.push(pmt.to_python(pmt.cdr(pdu)).tobytes(), time)
        else:
            log.warning("%s: ignoring a message that is neither a PDU nor text", self.alias())
        if self.queue.dropped > self._reported:
            self.warn_once(
                "full",
                f"over {MOST_PDUS:,} PDUs or {MOST_BYTES >> 20} MiB are waiting, so the oldest are "
                "dropped, and dropped() counts them: post them no faster than they are sent",
            )


class link_transmitter(Composite):
    """From bytes or PDUs to n_tx streams of unit power, in the format of `Link`.

    A byte stream is one message, which ends when the stream does, unless tags divide it. Each
    message leaves at once as a burst, from a "tx_sob" tag to a "tx_eob". A "tx_time" in a PDU's
    metadata, or in a tag on a message's first byte, goes to the burst's first sample, in the
    form that a UHD sink reads. Up to 100,000 PDUs or 256 MiB wait their turn.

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
        burst_tag_key: a tag with this key gives each burst's length in samples, as a Soapy sink
            needs; "" writes none. A burst then waits for its message's end, or for 4,194,304
            samples, after which the message goes on in another.
        pad_to: zeros fill each burst up to a multiple of this many samples, as a gr-iio sink
            sends only whole buffers; 0 adds none. A length tag then goes on each buffer.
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
        burst_tag_key: str = "",
        pad_to: int = 0,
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
        shape = Pulse(sps, rolloff, pulse)
        make = partial(BurstMaker, link, shape, sender, not uncoordinated, burst_tag_key, pad_to)
        outputs = [sample_type(needs_complex(link.modulation, dtype))] * link.n_tx
        if checks.choice("input", input, ("bytes", "pdus")) == "pdus":
            source = _FromPdus(make, outputs, bool(continuous))
            super().__init__("link_transmitter", None, source)
            self.accept_messages(source, "pdus")
            self._queue = source.queue
        elif continuous:
            raise ValueError('only PDUs leave gaps to fill: set input="pdus", or continuous=False')
        else:
            intake = _FromBytes(make, outputs, len_tag_key)
            super().__init__("link_transmitter", intake, intake.outlet)
            self._queue = PduQueue()  # stays empty, as a stream waits upstream

    def dropped(self) -> int:
        """How many PDUs were dropped because too many were waiting."""
        return self._queue.dropped
