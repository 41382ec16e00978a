"""What a receiver tells a Status block, a few times a second. Decoding never depends on it."""

import math
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..decoding.decoded_blocks import DecodedBlocks
from ..frontend.vectors import power
from ..modulation import Modulation
from .base import Block

STATUS = pmt.intern("status")  # the message port
INTERVAL = 0.25  # seconds between messages
SHOWN = 400  # points of each stream
LOCK_BLOCKS = 8  # the latest, of which most must be ok
FORGOTTEN_AFTER = 60.0  # seconds, for which a stream has been idle
HIGHEST_SNR_DB = 99


class Glimpse(NamedTuple):
    """The latest of one stream. NaN stands for what is not known."""

    points: np.ndarray
    snr_db: float
    cfo: float  # cycles a symbol


class _Stream(NamedTuple):
    """Replaced whole, as another thread may be making a message."""

    glimpse: Callable[[], Glimpse]  # it is only worked out for a message
    seen: float
    recent: tuple[float, ...] = ()  # the shares that were ok, of its last blocks
    ok: float = 0
    blocks: int = 0  # that were judged

    @property
    def is_locked(self) -> bool:
        return not self.recent or fmean(self.recent) > 0.5


def glimpse(points: np.ndarray, decided: np.ndarray, cfo: float = math.nan) -> Glimpse:
    """The SNR is that of the points around their decisions, as a constellation shows it."""
    is_there = points != 0  # and not padding
    errors, least = power(points - decided)[is_there], 10 ** (-HIGHEST_SNR_DB / 10)
    snr_db = -10 * math.log10(max(float(errors.mean()), least)) if errors.size else math.nan
    return Glimpse(points[is_there], snr_db, cfo)


def glimpse_of(points: np.ndarray, modulation: Modulation, cfo: float = math.nan) -> Glimpse:
    """For a stream that has not been decided."""
    return glimpse(points, modulation.symbols(modulation.nearest(points[None]))[0], cfo)


def if_watched(sender: Block, owner: Block, action: Callable[..., None], *arguments: Any) -> None:
    """Does nothing unless a Status block listens to `sender`. A fault is `owner`'s warning."""
    if pmt.is_null(sender.message_subscribers(STATUS)):
        return
    try:
        action(*arguments)
    except Exception as error:
        owner.warn_once("status", f"its status could not be worked out: {error!r}")


class Monitor:
    """Attributes:
    packets: the good ones so far; None for a receiver that has no packets.
    lost: the fewest packets that could have held the missing bytes.
    load: the time of work over that of the samples, if their rate is known.
    """

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}
        self.packets: int | None = None
        self.lost, self.load = 0, math.nan
        self._due = -math.inf

    def note(self, name: str, latest: Callable[[], Glimpse], ok: Sequence[float] = ()) -> None:
        """`ok` has the share of each of the stream's next blocks, if those are judged."""
        old = self._streams.get(name) or _Stream(latest, 0)
        recent, totals = (*old.recent, *ok)[-LOCK_BLOCKS:], (old.ok + sum(ok), old.blocks + len(ok))
        self._streams[name] = new = _Stream(cache(latest), time.monotonic(), recent, *totals)
        if new.is_locked != old.is_locked:
            self._due = -math.inf  # a decoder can send nothing once its input has ended

    def note_blocks(self, decoded: DecodedBlocks, order: Sequence[int] = ()) -> None:
        """They are shown in that `order`, or in their own. An OFDM frame counts as one."""

        def latest(index: int) -> Glimpse:
            last = decoded.latest(SHOWN)
            offset = last.decisions.offset
            cfo = math.nan if offset is None else float(np.median(offset[:, index]))
            return glimpse(last.equalised()[index, -SHOWN:], last.symbols[index, -SHOWN:], cfo)

        ok = decoded.decisions.stream_ok
        shares = ok.reshape(len(decoded.spans), -1, ok.shape[1]).mean(axis=1).T.tolist()
        for place, index in enumerate(order or range(len(shares))):
            self.note(f"stream {place}", partial(latest, index), shares[index])

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._due

    def message(self, warning: str) -> Any:
        now, streams = time.monotonic(), []
        self._due = now + INTERVAL
        for name, stream in sorted(self._streams.items()):
            if now > stream.seen + FORGOTTEN_AFTER:
                del self._streams[name]
                continue
            points, snr_db, cfo = stream.glimpse()
            streams.append(
                {
                    "name": name,
                    "locked": stream.is_locked,
                    "age": now - stream.seen,
                    "ok": float(stream.ok),
                    "blocks": stream.blocks,
                    "snr_db": float(snr_db),
                    "cfo": float(cfo),
                    "points": np.nan_to_num(points[-SHOWN:]).astype(np.complex64),
                }
            )
        counts = {} if self.packets is None else {"packets": self.packets, "lost": self.lost}
        return pmt.to_pmt({"streams": streams, "load": self.load, "warning": warning, **counts})
