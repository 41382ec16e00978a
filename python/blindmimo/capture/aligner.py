"""Keeps the streams of receivers that share a clock in step, as they come."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .lag import PROBE, Antenna, describe, instability, sightings

FIRST_LOOK = 5 * PROBE  # samples after which antennas that are in step go on
LONGEST_REST = 16  # reviews without a search, after one that found nothing
LOUDER = 1.3  # the rise in power that ends a rest


class Aligned(NamedTuple):
    samples: np.ndarray  # (antennas, count)
    start: int  # among the first antenna's input
    after_gap: bool


class _Stream:
    """The samples of one antenna that have not been put out."""

    def __init__(self) -> None:
        self.pieces: deque[np.ndarray] = deque()
        self.start = self.end = 0  # `start` passes `end` while samples are still to be dropped

    @property
    def size(self) -> int:
        return max(self.end - self.start, 0)

    def add(self, samples: np.ndarray) -> None:
        self.end += len(samples)
        if self.size:
            self.pieces.append(samples[-self.size :])

    def take(self, count: int) -> list[np.ndarray]:
        taken, self.start = [], self.start + count
        while count and self.pieces:
            piece = self.pieces.popleft()
            if len(piece) > count:
                self.pieces.appendleft(piece[count:])
            taken.append(piece[:count])
            count -= len(taken[-1])
        return taken


class Aligner:
    """Holds the streams until it has looked for their lags, and then adds no delay.

    It reviews what it has put out at fixed places, so slicing changes nothing.
    """

    def __init__(self, n_rx: int, max_lag: int, say: Callable[[str], None]) -> None:
        self._streams = [_Stream() for _ in range(n_rx)]
        self._max_lag, self._say = max_lag, say
        self.span = max(2 * max_lag, FIRST_LOOK)  # of each review
        self._due, self._is_holding, self._after_gap = FIRST_LOOK, True, False
        self._recent: list[np.ndarray] = []
        self._rest, self._vain_power = 0, 0.0
        self._drifting: set[int] = set()

    def wanted(self, antenna: int) -> int:
        """The samples that it can use before its next review."""
        stream = self._streams[antenna]
        return stream.start + self._due - stream.end

    def held(self, antenna: int) -> int:
        return self._streams[antenna].size

    def add(self, antenna: int, samples: np.ndarray) -> None:
        self._streams[antenna].add(samples)

    def output(self, final: bool) -> Aligned | None:
        """With `final`, each antenna has had all that it wants or all that there is."""
        if self._is_holding:
            if not final and any(self.wanted(j) > 0 for j in range(len(self._streams))):
                return None
            rows = [np.concatenate([[0], *s.pieces], dtype=np.complex64)[1:] for s in self._streams]
            is_last_look = final or self._due == self.span
            if not self._review(rows, self._max_lag * is_last_look) and not is_last_look:
                self._due = self.span
                return None
            self._is_holding, self._after_gap, self._due = False, False, self.span
        if not (count := min(self._due, *(stream.size for stream in self._streams))):
            return None
        start = self._streams[0].start
        samples = np.array([np.concatenate(stream.take(count)) for stream in self._streams])
        aligned, self._after_gap = Aligned(samples, start, self._after_gap), False
        self._recent.append(samples)
        self._due -= count
        if not self._due:
            self._review_recent()
        return aligned

    def _review_recent(self) -> None:
        """A search that finds nothing is dear, so silence gets few of them."""
        rows, self._recent, self._due = np.concatenate(self._recent, axis=1), [], self.span
        cells = np.abs(rows[0, : self.span // PROBE * PROBE]).reshape(-1, PROBE)
        with np.errstate(all="ignore"):
            power = float(np.mean(cells**2, axis=1).max())
        may_search = not self._rest or power > LOUDER * self._vain_power
        if self._review(list(rows), self._max_lag * may_search):
            self._rest = 0
        elif may_search:
            self._rest, self._vain_power = LONGEST_REST, power
        else:
            self._rest -= 1

    def _review(self, rows: list[np.ndarray], reach: int) -> bool:
        """Undoes the lags that the rows show. True if every antenna's was seen."""

        def antenna(row: np.ndarray) -> Antenna:
            return Antenna(lambda start, count: row[start : start + count], len(row))

        found = [sightings(antenna(rows[0]), antenna(row), reach) for row in rows[1:]]
        if not reach and not all(found):
            return False
        lags = [0]
        for j, seen in enumerate(found, 1):
            # What is held is put out from its start, and what has gone is followed from its end.
            nearest = seen and seen[0 if self._is_holding else -1]
            lags.append(round(nearest.lag) if nearest and nearest.is_clear_of_zero else 0)
            if j in self._drifting:
                continue
            if (fault := instability(seen)) and fault.is_drift:
                self._drifting.add(j)
                self._say(f"antenna {j} does not keep step with antenna 0: {fault.text}")
            elif lags[j] and self._is_holding:
                self._say(f"antenna {j} {describe(lags[j], None)} antenna 0; lining them up")
            elif lags[j]:
                self._say(
                    f"antenna {j} has fallen {abs(lags[j]):,} samples out of step; lining it up"
                )
        for stream, lag in zip(self._streams, lags, strict=True):
            stream.take(lag - min(lags))
        self._after_gap = any(lags)
        return all(found)
