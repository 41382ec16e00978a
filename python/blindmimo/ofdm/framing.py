"""Finds the bursts in a stream of samples, and cuts them into frames of OFDM symbols.

A frame is `Vectors` whose instants are the symbols' starts. Their first row has the samples by
which the prefixes peak later, or NaN if none shows; the second, whether the user gave the starts.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..frontend.history import History
from ..frontend.vectors import NO_VECTORS, Vectors
from .sync import PREAMBLE, SHORTEST_PREFIX, PrefixCorrelation, SymbolGrid

MARGIN = 4  # symbols that are looked at on each side of a frame
SHORTEST_RUN = 3  # symbols whose timing is believed against another's
SILENT_BELOW = 0.1  # of the loudest symbol's power
SHORTEST_SILENCE = 8  # samples; over fewer, a signal's own power may dip as low
MOST_WARNINGS = 10  # of jumps in the timing

Placed = tuple[Vectors, bool]  # a frame, and whether its burst ends with it
END: Placed = NO_VECTORS, True


def is_told(frame: Vectors) -> bool:
    """It lies where the user said, so every symbol must keep its place."""
    return bool(frame.values[1, 0])


class BurstFinder:
    """Follows `start` for as long as the prefixes agree with it. Without one, they alone decide.

    A frame has `block_len` symbols, or up to `longest` if its burst ends there. Each decision is
    made on a view of fixed length, so how the stream is sliced changes nothing.
    """

    def __init__(
        self,
        history: History,
        grid: SymbolGrid,
        start: int | None,
        block_len: int,
        longest: int,
        warn: Callable[[str], None],
    ) -> None:
        if start is not None and len(grid.prefixes) > 1:
            raise ValueError("with unequal prefixes the start is found by itself: leave it out")
        prefix = grid.prefix
        self._grid, self._prefix, self._period = grid, prefix, grid.period
        self._block_len, self._longest, self._warn = block_len, longest, warn
        self._history, self._view = history, (longest + 3 * MARGIN) * grid.longest_period
        self._can_sync = prefix >= SHORTEST_PREFIX
        self._is_told, self._start = start is not None or not self._can_sync, start
        self._next = (start or 0) if self._is_told else None  # where a symbol is expected
        self._has_ended, self._jumps = False, 0
        self.oldest = max((start or 0) - prefix, 0)  # the view's first sample

    def feed(self, end: int) -> Iterator[Placed]:
        """The history now reaches to the sample `end`."""
        while end - self.oldest >= self._view:
            yield from self._step(self._view, is_last=False)

    def finish(self, end: int) -> Iterator[Placed]:
        """After this, samples may follow a gap."""
        while (left := end - self.oldest) >= self._period:
            yield from self._step(min(left, self._view), is_last=left <= self._view)
        yield END
        self.oldest = max(self.oldest, end)
        if self._next is None or self._next <= end + self._prefix:
            self._is_told = not self._can_sync
            self._next = end if self._is_told else None

    def _step(self, size: int, is_last: bool) -> Iterator[Placed]:
        """Yields the first frame in view, or moves on towards it."""
        period, origin = self._period, self.oldest
        expected = None if self._next is None else self._next - origin
        # A delay may put the last symbol's end a little past that of the input.
        samples = self._history.window(origin, origin + size + is_last * self._prefix // 2)
        correlation = PrefixCorrelation(samples, self._grid, None if self._has_ended else expected)
        bursts = correlation.bursts
        is_far = bool(bursts) and bursts[0][0] > 2 * MARGIN * period and not is_last
        if self._is_told and expected is not None:
            yield from self._follow(
                np.arange(expected, size - period + 1, period), bursts, correlation.power
            )
        elif not bursts or (is_far and bursts[0][-1] > size - (MARGIN + 1) * period):
            self._next = None
            self.oldest += int(bursts[0][0] if bursts else size) - (not is_last) * MARGIN * period
        else:
            starts = self._frame_of(bursts[0])
            power, expected = correlation.power, None if is_far else expected
            goes_on = expected is not None and self._goes_on(expected, starts, power)
            if not goes_on:
                yield END
            self._has_ended = len(starts) == len(bursts[0])
            yield self._placed(starts, late=0, is_told=False), self._has_ended
            self._move_past(starts[-1])
            if not goes_on and len(starts) <= PREAMBLE:  # too short to have set a timing
                self._next = None

    def _follow(
        self, grid: np.ndarray, bursts: list[np.ndarray], power: np.ndarray
    ) -> Iterator[Placed]:
        """The frame on the user's `grid`. Silence at either end of it is that of a burst."""
        if not len(grid):  # the input has ended
            self.oldest += self._period
            return
        starts, late = self._agreed(self._frame_of(grid), bursts)
        self._has_ended = not self._is_told
        if not len(starts):
            return
        levels = power[starts[:, None] + np.arange(self._period)].mean(axis=1)
        loud = np.flatnonzero(levels > SILENT_BELOW * levels.max())
        if 0 not in loud:
            yield END
        if len(loud):
            yield self._placed(starts[loud[0] : loud[-1] + 1], late, is_told=True), self._has_ended
        if len(starts) - 1 not in loud:
            yield END
        # Once the grid is left, places are those of the prefixes.
        self._move_past(starts[-1] + self._has_ended * (late or 0))

    def _placed(self, starts: np.ndarray, late: int | None, is_told: bool) -> Vectors:
        values = np.array([[late], [is_told]], float).repeat(len(starts), axis=1)
        return Vectors(values, self.oldest + starts)

    def _move_past(self, start: int) -> None:
        self._next = self.oldest + int(start) + self._period
        self.oldest = max(self._next - self._prefix, self.oldest + 1)

    def _frame_of(self, starts: np.ndarray) -> np.ndarray:
        return starts if len(starts) <= self._longest else starts[: self._block_len]

    def _agreed(self, grid: np.ndarray, bursts: list[np.ndarray]) -> tuple[np.ndarray, int | None]:
        """`grid` up to where a burst leaves it, and how much later the prefixes peak, if seen."""
        period, late, end = self._period, None, None
        for burst in (each for each in bursts if len(each) >= SHORTEST_RUN):
            if burst[0] > grid[-1] + period // 2:
                break
            offset = int(burst[0] - grid[0] + period // 2) % period - period // 2
            has_jumped = end is not None and burst[0] - end < period and offset != late
            if has_jumped or not -self._prefix / 2 <= offset <= self._prefix:
                self._is_told = False
                return grid[grid < (0 if end is None else end - period // 2)], late
            late, end = offset, burst[-1] + period
        return grid, late

    def _goes_on(self, expected: int, starts: np.ndarray, power: np.ndarray) -> bool:
        """Whether `starts` follow the last frame. Warns of a jump with no silence before it."""
        period, first = self._period, int(starts[0])
        if abs(first - expected) <= max(self._grid.prefixes) and not self._has_ended:
            return True
        if len(starts) < SHORTEST_RUN:
            return False
        cells = np.arange(expected, first - SHORTEST_SILENCE + 1, SHORTEST_SILENCE)
        between = power[cells[:, None] + np.arange(SHORTEST_SILENCE)].mean(axis=1)
        is_loud = np.all(between > SILENT_BELOW * power[first : starts[-1] + period].mean())
        lost = (expected - first) % period  # one sample either way may be the clocks' drift
        if self.oldest + expected == self._start:
            self._warn(
                f"no OFDM symbol begins at the given start, {self._start:,}; "
                f"going by the cyclic prefixes, from sample {self.oldest + first:,}"
            )
        elif first - expected < 2 * period and is_loud and 1 < lost < period - 1:
            self._jumps += 1
            if self._jumps <= MOST_WARNINGS:
                self._warn(
                    f"the symbol timing jumps near sample {self.oldest + first:,}, as if {lost} "
                    "samples were lost (or whole symbols more); decoding goes on from there"
                    + "; later jumps are not reported"
                    * (self._jumps == MOST_WARNINGS)
                )
        return False
