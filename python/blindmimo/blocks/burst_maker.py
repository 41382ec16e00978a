"""From messages to tagged bursts of samples."""

import math
from itertools import repeat
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..bits.packets import OFFSETS
from ..frontend.pulse import Pulse
from ..link import Link
from ..model import as_streams
from ..simulation.shaping import PulseShaper
from .tags import BLOCK_LEN, INEXACT, LENGTH_KEY, TX_EOB, TX_SOB, TX_TIME, Tag

# Symbols between bursts. Tails and padding shift the block timing, so a receiver must see each end.
GAP = 64
BATCH = 1 << 13  # bytes, at one sample a symbol
LONGEST_HELD = 1 << 22  # samples, at which a burst that waits for its length is ended
LONGEST_BUFFER = 1 << 24  # samples

# Each is (n_tx, count) samples, and tags that count from the first of them and may lie past them.
Pieces = list[tuple[np.ndarray, list[Tag]]]


def _length_key(key: Any) -> Any:
    if not isinstance(key, str) or key in (BLOCK_LEN, *map(str, (TX_SOB, TX_EOB, TX_TIME))):
        raise ValueError(
            'burst_tag_key must be a key that the block does not already write, such as "burst_len"'
            f', or "" for no tag; got {key!r}'
        )
    return pmt.intern(key) if key else None


class BurstMaker:
    """Each message is a burst. `is_alone` means that no other sender shares the air.

    Attributes:
        most_bytes: to feed at once, as each becomes many samples.
        time: the next burst's "tx_time", or None.
    """

    def __init__(
        self, link: Link, pulse: Pulse, sender: int, is_alone: bool, key: str, pad_to: int
    ) -> None:
        self._link, self._pulse, self._packetiser = link, pulse, link.packetiser(sender)
        self._end_source = pmt.PMT_F if is_alone and pulse.sps > 1 else INEXACT
        self._key = _length_key(key)
        self._pad_to = checks.whole_number("pad_to", pad_to, 0, LONGEST_BUFFER)
        # A burst's length goes on its first sample, so nothing can leave before that is known.
        self._holds = self._key is not None and not self._pad_to
        self.most_bytes = int(BATCH / pulse.sps)
        self._packets: list[bytes] = []  # that do not yet fill a frame, or are held
        self._begin_burst()

    def _begin_burst(self) -> None:
        self._shaper = PulseShaper(self._pulse, self._link.n_tx, GAP)
        self.time: Any = None

    def unsent(self) -> int:
        """The bytes that wait for their packet, their frame or their burst to fill."""
        return len(self._packetiser.waiting) + len(self._packets) * self._packetiser.room

    def skip(self, data: bytes) -> None:
        """Ends the message with `data`, but sends no more of it. The receiver reports a loss."""
        list(self._packetiser.feed(data, last=True))  # which counts the bytes as sent
        self._packets = []
        self._begin_burst()

    def omit(self, size: int) -> None:
        """Between messages: counts that many bytes as sent. The receiver reports a loss."""
        self._packetiser.offset = (self._packetiser.offset + size) % OFFSETS

    def feed(self, data: bytes, last: bool) -> Pieces:
        """What is ready to be sent. `last` ends the message."""
        self._packets += self._packetiser.feed(data, last)
        if last or not self._holds:
            return self._make(ends=last)
        framing = self._link.framing
        symbols = len(self._packets) // framing.packets * framing.blocks * self._link.block_len
        return self.release() if symbols * self._pulse.sps >= LONGEST_HELD else []

    def release(self) -> Pieces:
        """Sends what is held as a burst of its own. The message goes on in the next."""
        return self._make(ends=True)

    def silence(self, count: int) -> Pieces:
        """At least that many zeros. A sink that reads lengths would refuse them without a tag."""
        count += self._shortfall(count)
        return [(self._zeros(count), self._length_tags(0, count))]

    def silence_before(self, position: int) -> Pieces:
        """Zeros in place of the samples from a buffer's start up to `position` in the output."""
        count = self._shortfall(-position)
        return [(self._zeros(count), self._length_tags(0, count))] if count else []

    def _make(self, ends: bool) -> Pieces:
        framing, shaper = self._link.framing, self._shaper
        if not (frames := len(self._packets) // framing.packets):
            return []
        origin = shaper.samples
        edges = shaper.edges(np.arange(frames * framing.blocks + 1) * self._link.block_len)
        parts, tags = self._shape(frames * framing.packets, ends), []
        count = shaper.samples - origin
        if not origin:
            tags.append(Tag(0, TX_SOB, pmt.PMT_T))
            if self.time is not None:
                tags.append(Tag(0, TX_TIME, self.time))
        if ends:
            edges[-1] = shaper.samples
            if padding := self._padding():
                parts.append(self._zeros(padding))
                count += padding
            tags.append(Tag(count - 1, TX_EOB, pmt.PMT_T, self._end_source))
            self._begin_burst()
        lengths = map(pmt.from_long, np.diff(edges).tolist())
        tags += map(Tag, (edges[:-1] - origin).tolist(), repeat(LENGTH_KEY), lengths)
        tags += self._length_tags(origin, count)
        return [(parts[0], tags), *((part, []) for part in parts[1:])]

    def _shape(self, count: int, ends: bool) -> list[np.ndarray]:
        """Takes that many packets, in batches, which bound the filter's memory."""
        packets, self._packets = self._packets[:count], self._packets[count:]
        per_frame = self._link.framing.packets
        step = per_frame * (self.most_bytes // (per_frame * self._packetiser.room) + 2)
        return [
            self._shaper.feed(
                as_streams(self._link.modulate(packets[first : first + step])),
                ends and first + step >= count,
            )
            for first in range(0, count, step)
        ]

    def _shortfall(self, count: int) -> int:
        return -count % self._pad_to if self._pad_to else 0

    def _padding(self) -> int:
        """None, or a whole gap: a few samples would shift the timing, and not show as an end."""
        gap = math.ceil(GAP * self._pulse.sps) if self._shortfall(self._shaper.samples) else 0
        return gap + self._shortfall(self._shaper.samples + gap)

    def _zeros(self, count: int) -> np.ndarray:
        return np.broadcast_to(np.float32(0), (self._link.n_tx, count))

    def _length_tags(self, origin: int, count: int) -> list[Tag]:
        """For `count` samples, `origin` into a burst. gr-iio wants a tag on each of its buffers."""
        if self._key is None:
            return []
        length = self._pad_to or count
        value = pmt.from_long(length)  # the Soapy and gr-iio sinks throw on a uint64
        return [Tag(at, self._key, value) for at in range(self._shortfall(origin), count, length)]
