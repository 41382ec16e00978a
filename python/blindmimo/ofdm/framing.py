"""The frame synchroniser, which cuts a stream of samples into runs of OFDM symbols."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .sync import PREAMBLE, SHORTEST_PREFIX, PrefixCorrelation, Timing

MARGIN = 4  # symbols that are looked at on each side of a frame
SILENT_BELOW = 0.1  # of the loudest symbol's power
MOST_WARNINGS = 10  # of jumps in the timing


class Cut(NamedTuple):
    """The symbols of one frame. Places count from `samples`, which begin at `origin`."""

    samples: np.ndarray
    origin: int
    starts: np.ndarray
    timing: Callable[[np.ndarray], Timing]  # of any of `starts`
    is_told: bool  # it lies where the user said, so every symbol must keep its place
    begins: bool = False  # its burst
    ends: bool = False


class Framer:
    """Follows `start` for as long as the prefixes agree with it. Without one, they alone decide.

    A frame has `block_len` symbols, or up to `longest` if its burst ends there. Each decision is
    made on a view of fixed length, so how the stream is sliced changes nothing.
    """

    def __init__(
        self,
        fft_len: int,
        prefix: int,
        start: int | None,
        block_len: int,
        longest: int,
        warn: Callable[[str], None],
    ) -> None:
        self._fft_len, self._prefix, self._period = fft_len, prefix, fft_len + prefix
        self._block_len, self._longest, self._warn = block_len, longest, warn
        self._view = (longest + 3 * MARGIN) * self._period
        self._can_sync = prefix >= SHORTEST_PREFIX
        self._is_told = start is not None or not self._can_sync
        self._start = start
        self._next = (start or 0) if self._is_told else None  # where a symbol is expected
        self._has_ended, self._jumps = False, 0
        self._held = np.zeros((0, 0), np.complex64)
        self._origin = 0

    def feed(self, samples: np.ndarray) -> Iterator[Cut]:
        self._held = np.concatenate([self._held, samples], axis=1) if self._held.size else samples
        while self._held.shape[1] >= self._view:
            yield from self._step(is_last=False)

    def finish(self) -> Iterator[Cut]:
        """After this, samples may follow a gap."""
        end = self._origin + self._held.shape[1]
        while self._held.shape[1] >= self._period:
            yield from self._step(is_last=self._held.shape[1] <= self._view)
        self._forget(end)
        if self._next is None or self._next <= end + self._prefix:
            self._is_told = not self._can_sync
            self._next = end if self._is_told else None

    def _forget(self, before: int) -> None:
        count = min(max(before - self._origin, 0), self._held.shape[1])
        self._held, self._origin = self._held[:, count:], self._origin + count

    def _step(self, is_last: bool) -> Iterator[Cut]:
        """Yields the first frame in view, or moves on towards it."""
        period, origin, size = self._period, self._origin, min(self._held.shape[1], self._view)
        expected = None if self._next is None else self._next - origin
        if expected is not None and expected > period:
            self._forget(origin + expected - self._prefix)
            return
        # A delay may put the last symbol's end a little past that of the input.
        samples = np.pad(self._held[:, :size], ((0, 0), (0, is_last * self._prefix // 2)))
        correlation = PrefixCorrelation(samples, self._fft_len, self._prefix)
        bursts = correlation.bursts(None if self._has_ended else expected) if self._can_sync else []
        if self._is_told and expected is not None:
            grid = np.arange(expected, size - period + 1, period)
            starts, late = self._agreed(self._frame_of(grid), [b for b in bursts if len(b) > 2])
            loud = _trimmed(starts, correlation.power, period)
            if len(loud):
                timing = partial(correlation.timing_near, late=late)
                yield Cut(samples, origin, loud, timing, True, ends=not self._is_told)
            self._has_ended = not self._is_told
            if self._has_ended:  # from here on, places are those of the prefixes
                starts = starts + (late or 0)
        elif not bursts or (bursts[0][0] > 2 * MARGIN * period and not is_last):
            ahead = bursts[0][0] if bursts else size
            self._next = None
            self._forget(origin + int(ahead) - (not is_last) * MARGIN * period)
            return
        else:
            starts = self._frame_of(bursts[0])
            goes_on = expected is not None and self._goes_on(expected, starts, correlation.power)
            self._has_ended = len(starts) == len(bursts[0])
            yield Cut(
                samples, origin, starts, correlation.timing, False, not goes_on, self._has_ended
            )
            if not goes_on and len(starts) <= PREAMBLE:  # too short to have set a timing
                self._next = None
                self._forget(origin + int(starts[-1]) + period - self._prefix)
                return
        if len(starts):
            self._next = origin + int(starts[-1]) + period
            self._forget(self._next - self._prefix)
        elif self._is_told:
            self._forget(origin + size)

    def _frame_of(self, starts: np.ndarray) -> np.ndarray:
        return starts if len(starts) <= self._longest else starts[: self._block_len]

    def _agreed(self, grid: np.ndarray, bursts: list[np.ndarray]) -> tuple[np.ndarray, int | None]:
        """`grid` up to where a burst leaves it, and how much later the prefixes peak, if seen."""
        period, late, end = self._period, None, None
        for burst in bursts:
            if not len(grid) or burst[0] > grid[-1] + period // 2:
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
        if abs(first - expected) <= self._prefix and not self._has_ended:
            return True
        if len(starts) < 3:
            return False
        between = power[expected:first]
        quietest = (
            min(map(np.mean, np.array_split(between, len(between) // 8)))
            if len(between) >= 8
            else np.inf
        )
        is_loud = quietest > SILENT_BELOW * power[first : starts[-1] + period].mean()
        lost = (expected - first) % period  # one sample either way may be the clocks' drift
        if self._origin + expected == self._start:
            self._warn(
                f"no OFDM symbol begins at the given start, {self._start:,}; "
                f"going by the cyclic prefixes, from sample {self._origin + first:,}"
            )
        elif first - expected < 2 * period and is_loud and 1 < lost < period - 1:
            self._jumps += 1
            if self._jumps <= MOST_WARNINGS:
                self._warn(
                    f"the symbol timing jumps near sample {self._origin + first:,}, as if {lost} "
                    "samples were lost (or whole symbols more); decoding goes on from there"
                    + "; later jumps are not reported"
                    * (self._jumps == MOST_WARNINGS)
                )
        return False


def _trimmed(starts: np.ndarray, power: np.ndarray, period: int) -> np.ndarray:
    """Without the silent symbols at each end."""
    levels = power[starts[:, None] + np.arange(period)].mean(axis=1)
    loud = np.flatnonzero(levels > SILENT_BELOW * levels.max(initial=0))
    return starts[loud[0] : loud[-1] + 1] if len(loud) else starts[:0]
