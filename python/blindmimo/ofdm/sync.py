"""Symbol timing and CFO from the cyclic prefix, which repeats the end of its symbol.

lib/ofdm/prefix.h has the correlation, and the Viterbi algorithm that finds runs of symbols in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import checks
from ..dsp.sums import window_sums
from ..native import kernels

SHORTEST_PREFIX = 4  # that shows the timing
PREAMBLE = 4  # symbols at most, as in 802.11a
# A symbol's lead over another timing, as a share of its metric, that shows a jump. It grows with
# the shift, and with chance in a short run. A shift of samples shows only as a steady lead.
LEAST_LEAD, MOST_LEAD, CHANCE_LEAD = 0.15, 0.6, 0.3
SMALL_SHIFT, STEADY = 2, 4  # samples, and standard errors
LONGEST_DIP = 8  # symbols in which two unaligned transmitters' prefixes may hide each other
QUIET = 0.25  # of a burst's usual power, in a symbol that is silent
CLEAR_PEAK = 3  # standard deviations of one antenna's coherence, for a further transmitter
FLOOR_SHARE = 0.1  # of a period, which even several transmitters' prefixes leave free
WEAKEST = 0.01  # of the strongest one's power; what lies below is not raised by whitening
LONGEST_SLOT = 28  # symbols, after which unequal prefixes repeat: 5G's at 60 kHz


class Timing(NamedTuple):
    """In samples from the given starts of the symbols."""

    window: int  # the FFT's first sample
    delay: float | None  # the channel's mean delay after the window's start
    cfo: float  # in subcarriers, within a half


@dataclass(frozen=True)
class SymbolGrid:
    """A symbol *starts* `prefix` samples before its body, even if its own prefix is longer."""

    fft_len: int
    prefixes: tuple[int, ...]  # of one symbol after another, over and over

    @classmethod
    def checked(cls, fft_len: int, prefix: object, least: int = 0) -> "SymbolGrid":
        """From one prefix, or from a list of them."""
        listed = list(prefix) if isinstance(prefix, list | tuple | np.ndarray) else [prefix]
        checks.whole_number("the number of prefixes", len(listed), 1, LONGEST_SLOT)
        least = max(least, SHORTEST_PREFIX * (len(listed) > 1))  # or none shows where a slot begins
        lengths = [checks.whole_number("prefix", each, least, fft_len) for each in listed]
        return cls(fft_len, tuple(lengths if len(set(lengths)) > 1 else lengths[:1]))

    @cached_property
    def prefix(self) -> int:
        return min(self.prefixes)

    @cached_property
    def period(self) -> int:
        return self.fft_len + self.prefix

    @cached_property
    def longest_period(self) -> int:
        return self.fft_len + max(self.prefixes)

    def in_slots(self, starts: np.ndarray) -> np.ndarray:
        """The starts nearest to those, for each of the prefixes that the first may have."""
        turns = np.arange(len(self.prefixes))[:, None] + np.arange(len(starts))
        tried = np.cumsum(self.fft_len + np.take(self.prefixes, turns, mode="wrap"), axis=1)
        return tried + np.median(starts - tried, axis=1, keepdims=True).astype(int)


class PrefixCorrelation:
    """Finds the bursts in some (n_rx, count) samples. One may be `expected` to go on at a sample.

    Attributes:
        bursts: the starts of the symbols of each. A jump in the timing begins a new one.
        power: of each sample, up to a scale.
    """

    def __init__(self, samples: np.ndarray, grid: SymbolGrid, expected: int | None) -> None:
        self._grid, self.bursts = grid, list[np.ndarray]()
        if grid.prefix < SHORTEST_PREFIX:
            self.power = np.sum(np.abs(samples) ** 2, axis=0, dtype=float)
            return
        periods = [grid.fft_len + prefix for prefix in grid.prefixes]
        slack, place = 3 * grid.prefix // 4, -1 if expected is None else expected
        runs, self._metric, self.power = kernels.prefix_runs(
            samples, grid.fft_len, grid.prefix, periods, slack, place
        )
        joined = self._joined(runs, expected, slack)
        self.bursts = [part for run in joined for part in self._split(self._in_slots(run))]

    def _in_slots(self, run: np.ndarray) -> np.ndarray:
        """Unequal prefixes keep their turns through a burst, though its runs each had their own."""
        if len(self._grid.prefixes) == 1:
            return run
        tried = self._grid.in_slots(run)
        return tried[self._metric.take(tried, mode="clip").sum(axis=1).argmax()]

    def _split(self, run: np.ndarray) -> list[np.ndarray]:
        """A short silence costs less than a new burst, but ends one all the same."""
        if run[0] < 0 or run[-1] >= len(self._metric):
            run = run[(run >= 0) & (run < len(self._metric))]
        is_faint = self._metric[run] < 2 * kernels.OFDM_SYMBOL_COST
        if not np.count_nonzero(is_faint):
            return [run]
        power = self.power[run[:, None] + np.arange(self._grid.period)].mean(axis=1)
        kept = np.flatnonzero(~(is_faint & (power < QUIET * np.median(power))))
        return np.split(run[kept], np.flatnonzero(np.diff(kept) > 1) + 1)

    def _prefers(self, starts: np.ndarray, shift: int) -> bool:
        """Whether the prefixes show at `starts` clearly better than `shift` samples later."""
        count, own = len(starts), self._metric.take(starts, mode="clip").astype(float)
        leads = own - self._metric.take(starts + shift, mode="clip")
        lead = float(leads.sum())
        is_steady = lead > STEADY * max(leads @ leads - lead**2 / count, 0) ** 0.5
        if is_steady and count > 2 * PREAMBLE and abs(shift) <= SMALL_SHIFT:
            return True
        share = min(LEAST_LEAD + abs(shift) / self._grid.prefix, MOST_LEAD) + CHANCE_LEAD / count
        return lead > share * float(own.sum())

    def _continued(self, due: int, run: np.ndarray) -> np.ndarray | None:
        """The starts from `due` to the end of `run`, if that is another transmitter's: it lies off
        their timing, which still shows beside it, and no silence comes in between."""
        period, half = self._grid.period, self._grid.prefix // 2
        skipped, shift = divmod(int(run[0]) - due + half, period)
        shift -= half
        is_off = shift > (half if skipped else self._grid.prefix)
        if not (is_off and 0 <= skipped <= LONGEST_DIP) or self._prefers(run, -shift):
            return None
        usual = self.power[run[0] : run[-1] + period].mean()
        cells = np.arange(max(due, 0), run[0], self._grid.prefix)
        if np.any(
            self.power[cells[:, None] + np.arange(self._grid.prefix)].mean(1) < QUIET * usual
        ):
            return None
        return np.concatenate([due + period * np.arange(skipped), run - shift])

    def _joined(self, runs: list[np.ndarray], expected: int | None, slack: int) -> list[np.ndarray]:
        """Echoes and unaligned transmitters give several peaks. A move among them is no jump."""
        joined = runs[:1]
        if (
            runs
            and expected is not None
            and (own := self._continued(expected, runs[0])) is not None
        ):
            joined = [own]
        for run in runs[1:]:
            last = joined[-1]
            gap = int(run[0] - last[-1]) - self._grid.fft_len
            shift = min((gap - each for each in self._grid.prefixes), key=abs)
            # A periodic preamble has no sharp timing, and nor has a last symbol on few subcarriers.
            is_preamble = len(last) <= PREAMBLE and (expected is None or last[0] > expected + slack)
            is_sharp = not is_preamble and len(run) > 1
            own = None if is_preamble else self._continued(int(last[-1]) + self._grid.period, run)
            if own is not None:
                joined[-1] = np.concatenate([last, own])
            elif abs(shift) > self._grid.prefix or (
                is_sharp and self._prefers(last, shift) and self._prefers(run, -shift)
            ):
                joined.append(run)
            elif len(run) > len(last):
                joined[-1] = np.concatenate([last + shift, run])
            else:
                joined[-1] = np.concatenate([last, run - shift])
        return joined


def find_timing(samples: np.ndarray, grid: SymbolGrid, starts: np.ndarray, late: float) -> Timing:
    """Puts the FFT window where the symbols before and after interfere least.

    The prefixes peak `late` samples after `starts`; with NaN, they do not show.
    """
    prefix, half = grid.prefix, grid.prefix // 2
    if np.isnan(late):
        product = kernels.fold_prefixes(samples, grid.fft_len, starts + half, prefix - half)[0]
        return Timing(prefix - prefix // 4, None, float(np.angle(product.sum())) / (2 * np.pi))
    first = int(late) - half
    window, delay, cfo = kernels.place_fft_window(samples, grid.fft_len, prefix, starts + first)
    return Timing(first + window, delay, cfo)


def other_timings(samples: np.ndarray, grid: SymbolGrid, starts: np.ndarray) -> Iterator[int]:
    """The samples after `starts` at which other transmitters' prefixes peak, the clearest first."""
    period, prefix, half = grid.period, grid.prefix, grid.period // 2
    # Whitened, a weak transmitter shows as clearly as a strong one.
    wide = samples.astype(complex)
    powers, axes = np.linalg.eigh(wide @ wide.conj().T)
    white = (axes / np.sqrt(powers + WEAKEST * powers[-1] + 1e-300)).conj().T @ wide
    folded = kernels.fold_prefixes(
        white.astype(np.complex64), grid.fft_len, starts - half, period + prefix - 1
    )
    product, energy = (window_sums(each, prefix) for each in folded)
    # A narrow signal repeats everywhere alike.
    coherence = np.abs(product) / energy
    height = coherence - np.quantile(coherence, FLOOR_SHARE)
    places, peak = np.arange(period), half
    while True:
        height[np.abs((places - peak + half) % period - half) < prefix] = 0
        if height[peak := int(height.argmax())] < CLEAR_PEAK / (prefix * len(starts)) ** 0.5:
            return
        yield peak - half
