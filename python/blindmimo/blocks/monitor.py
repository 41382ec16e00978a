"""What a receiver tells a Status block, a few times a second. Decoding never depends on it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..decoding.decoded_blocks import DecodedBlocks
from ..frontend.vectors import power
from ..modulation import Modulation

STATUS = pmt.intern("status")  # the message port
INTERVAL = 0.25  # seconds between messages
SHOWN = 400  # points of each stream
LOCK_BLOCKS = 8  # the latest, of which most must be ok
HIGHEST_SNR_DB = 99


class Glimpse(NamedTuple):
    """The latest of one stream. NaN stands for what is not known."""

    points: np.ndarray
    snr_db: float
    cfo: float  # cycles a symbol


@dataclass
class _Stream:
    glimpse: Callable[[], Glimpse]  # it is only worked out for a message
    seen: float = 0.0
    is_locked: bool = False
    ok: int = 0
    blocks: int = 0


def glimpse(points: np.ndarray, decided: np.ndarray, cfo: float = math.nan) -> Glimpse:
    """The SNR is that of the points around their decisions, as a constellation shows it."""
    noise = float(np.mean(power(points - decided)))
    return Glimpse(points, -10 * math.log10(max(noise, 10 ** (-HIGHEST_SNR_DB / 10))), cfo)


def glimpse_of(points: np.ndarray, modulation: Modulation, cfo: float = math.nan) -> Glimpse:
    """For a stream that has not been decided."""
    return glimpse(points, modulation.symbols(modulation.nearest(points[None]))[0], cfo)


class Monitor:
    """Attributes:
    packets, losses: so far; None for a receiver that has no packets.
    load: the time of work over that of the samples, if their rate is known.
    """

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}
        self.packets: int | None = None
        self.losses, self.load = 0, math.nan
        self._sent = -math.inf

    def note(self, name: str, ok: list[bool], latest: Callable[[], Glimpse]) -> None:
        """The verdicts on a stream's next blocks."""
        stream = self._streams.setdefault(name, _Stream(latest))
        stream.glimpse, stream.seen = latest, time.monotonic()
        stream.is_locked = fmean(ok[-LOCK_BLOCKS:]) > 0.5
        stream.ok, stream.blocks = stream.ok + sum(ok), stream.blocks + len(ok)

    def note_blocks(self, decoded: DecodedBlocks) -> None:
        def latest(index: int) -> Glimpse:
            last = decoded.latest(SHOWN)
            offset = last.decisions.offset
            cfo = math.nan if offset is None else float(np.median(offset[:, index]))
            return glimpse(last.equalised()[index, -SHOWN:], last.symbols[index, -SHOWN:], cfo)

        for index, ok in enumerate(decoded.decisions.stream_ok.T.tolist()):
            self.note(f"stream {index}", ok, partial(latest, index))

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._sent + INTERVAL

    def message(self, finding: str) -> Any:
        self._sent, streams = time.monotonic(), []
        for name, stream in sorted(self._streams.items()):
            points, snr_db, cfo = stream.glimpse()
            streams.append(
                {
                    "name": name,
                    "locked": bool(stream.is_locked),
                    "age": self._sent - stream.seen,
                    "ok": int(stream.ok),
                    "blocks": stream.blocks,
                    "snr_db": float(snr_db),
                    "cfo": float(cfo),
                    "points": np.nan_to_num(points[-SHOWN:]).astype(np.complex64),
                }
            )
        counts = {} if self.packets is None else {"packets": self.packets, "losses": self.losses}
        return pmt.to_pmt({"streams": streams, "load": self.load, "finding": finding, **counts})
