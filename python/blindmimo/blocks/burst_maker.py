"""From messages to tagged bursts of samples."""

from itertools import repeat
from typing import Any

import numpy as np
import pmt

from ..bits.link import Link
from ..frontend.pulse import Pulse
from ..model import as_streams
from ..simulation.shaping import PulseShaper
from .tags import INEXACT, LENGTH_KEY, TX_EOB, TX_SOB, TX_TIME, Tag

# Symbols between shaped bursts. Tails shift the block timing, so a receiver must see each end.
GAP = 64
BATCH = 1 << 13  # bytes, at one sample a symbol


class BurstMaker:
    """Each message is one burst. `is_alone` means that no other sender shares the air.

    Attributes:
        most_bytes: to feed at once, as each becomes many samples.
        time: the next burst's "tx_time", or None.
    """

    def __init__(self, link: Link, pulse: Pulse, sender: int, is_alone: bool) -> None:
        self._link, self._pulse, self._packetiser = link, pulse, link._packetiser(sender)
        self._end_source = pmt.PMT_F if is_alone and pulse.sps > 1 else INEXACT
        self.most_bytes = int(BATCH / pulse.sps)
        self._begin_burst()

    def _begin_burst(self) -> None:
        self._shaper = PulseShaper(self._pulse, self._link._n_tx, GAP)
        self._packets: list[bytes] = []  # that do not yet fill a frame
        self.time: Any = None

    def unsent(self) -> int:
        """The bytes that wait for their packet or their frame to fill."""
        return len(self._packetiser._waiting) + len(self._packets) * self._packetiser._room

    def skip(self, data: bytes) -> None:
        """Ends the message with `data`, but sends no more of it. The receiver reports a loss."""
        self._packets += self._packetiser.feed(data, last=True)
        self._begin_burst()

    def feed(self, data: bytes, last: bool) -> tuple[np.ndarray, list[Tag]] | None:
        """(n_tx, count) samples and their tags, if there are any yet. `last` ends the message."""
        self._packets += self._packetiser.feed(data, last)
        whole = len(self._packets) - len(self._packets) % self._link._framing.packets
        if not whole:
            return None
        blocks, shaper = self._link._modulate(self._packets[:whole]), self._shaper
        del self._packets[:whole]
        origin, edges = shaper.samples, shaper.edges(np.arange(len(blocks) + 1) * blocks.shape[2])
        samples, tags = shaper.feed(as_streams(blocks), last), []
        if not origin:
            tags.append(Tag(0, TX_SOB, pmt.PMT_T))
            if self.time is not None:
                tags.append(Tag(0, TX_TIME, self.time))
        if last:
            edges[-1] = shaper.samples
            tags.append(Tag(samples.shape[1] - 1, TX_EOB, pmt.PMT_T, self._end_source))
            self._begin_burst()
        lengths = map(pmt.from_long, np.diff(edges).tolist())
        tags += map(Tag, (edges[:-1] - origin).tolist(), repeat(LENGTH_KEY), lengths)
        return samples, tags
