"""Symbol timing and CFO from the cyclic prefix, which repeats the end of its symbol.

lib/ofdm/prefix.h has the correlation, and the Viterbi algorithm that finds runs of symbols in it.
"""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import checks
from ..dsp.sums import window_sums
from ..native import kernels
from .tones import Tones

SHORTEST_PREFIX = 4  # that shows the timing
PREAMBLE = 4  # symbols at most, as in 802.11a
# A symbol's lead over another timing, as a share of its metric, that shows a jump. It grows with
# the shift, and with chance in a short run. A shift of samples shows only as a steady lead.
LEAST_LEAD, MOST_LEAD, CHANCE_LEAD = 0.15, 0.6, 0.3
SMALL_SHIFT, STEADY = 2, 4  # samples, and standard errors
QUIET = 0.25  # of a burst's usual power, in a symbol that is silent
LEAST_CONTRAST = 1.5  # of the occupied bins over the empty ones: an SNR of -3 dB
DEEPEST_FADE, FULL_CONTRAST = 300, 30  # power ratios: 25 dB below the band, and 15 above the floor
CLEAR_PEAK = 3  # standard deviations of one antenna's coherence, for a further transmitter
FLOOR_SHARE = 0.1  # of a period, which even several transmitters' prefixes leave free
WEAKEST = 0.01  # of the strongest one's power; what lies below is not raised by whitening
LONGEST_SLOT = 28  # symbols, after which unequal prefixes repeat: 5G's at 60 kHz
MOST_BEYOND = 0.4  # of the bins outside the band that may be occupied, as by leakage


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

    @property
    def prefix(self) -> int:
        return min(self.prefixes)

    @property
    def period(self) -> int:
        return self.fft_len + self.prefix

    @property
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
        joined = self._joined(runs, -1 if expected is None else expected + slack)
        self.bursts = [part for run in joined for part in self._split(self._in_slots(run))]

    def _in_slots(self, run: np.ndarray) -> np.ndarray:
        """Unequal prefixes keep their turns through a burst, though its runs each had their own."""
        if len(self._grid.prefixes) == 1:
            return run
        tried = self._grid.in_slots(run)
        return tried[self._metric.take(tried, mode="clip").sum(axis=1).argmax()]

    def _split(self, run: np.ndarray) -> list[np.ndarray]:
        """A short silence costs less than a new burst, but ends one all the same."""
        run = run[(run >= 0) & (run < len(self._metric))]
        is_faint = self._metric[run] < 2 * kernels.OFDM_SYMBOL_COST
        if not is_faint.any():
            return [run]
        power = self.power[run[:, None] + np.arange(self._grid.period)].mean(axis=1)
        kept = np.flatnonzero(~(is_faint & (power < QUIET * np.median(power))))
        return np.split(run[kept], np.flatnonzero(np.diff(kept) > 1) + 1)

    def _joined(self, runs: list[np.ndarray], goes_on_before: int) -> list[np.ndarray]:
        """Echoes and unaligned transmitters give several peaks. A move among them is no jump."""
        metric, prefix = self._metric, self._grid.prefix

        def prefers(starts: np.ndarray, shift: int) -> bool:
            count, own = len(starts), metric.take(starts, mode="clip")
            leads = own - metric.take(starts + shift, mode="clip")
            lead = float(leads.sum())
            is_steady = lead > STEADY * max(leads @ leads - lead**2 / count, 0) ** 0.5
            if is_steady and count > 2 * PREAMBLE and abs(shift) <= SMALL_SHIFT:
                return True
            share = min(LEAST_LEAD + abs(shift) / prefix, MOST_LEAD) + CHANCE_LEAD / count
            return lead > share * float(own.sum())

        joined = runs[:1]
        for run in runs[1:]:
            gap = int(run[0] - joined[-1][-1]) - self._grid.fft_len
            shift = min((gap - each for each in self._grid.prefixes), key=abs)
            # A periodic preamble has no sharp timing of its own.
            is_preamble = len(joined[-1]) <= PREAMBLE and joined[-1][0] > goes_on_before
            if abs(shift) > prefix or (
                not is_preamble and prefers(joined[-1], shift) and prefers(run, -shift)
            ):
                joined.append(run)
            elif len(run) > len(joined[-1]):
                joined[-1] = np.concatenate([joined[-1] + shift, run])
            else:
                joined[-1] = np.concatenate([joined[-1], run - shift])
        return joined


def find_timing(samples: np.ndarray, grid: SymbolGrid, starts: np.ndarray, late: float) -> Timing:
    """Puts the FFT window where the symbols before and after interfere least.

    The prefixes peak `late` samples after `starts`; with NaN, they do not show.
    """
    prefix, half = grid.prefix, grid.prefix // 2
    if np.isnan(late):
        product = kernels.fold_prefixes(samples, grid.fft_len, starts + half, prefix - half)[0]
        return Timing(prefix - prefix // 4, None, float(np.angle(product.sum())) / (2 * np.pi))
    first, count = int(late) - half, prefix + 2 * half
    product, energy = kernels.fold_prefixes(samples, grid.fft_len, starts + first, count)
    coherence = product.astype(complex) / energy
    angle = cmath.phase(coherence @ np.abs(coherence) ** 2)
    repeats = np.maximum((coherence * cmath.exp(-1j * angle)).real, 1e-9)
    window = int(np.convolve(repeats, np.ones(half + 1), "same").argmax())
    end = repeats @ np.arange(count) / repeats.sum() + (prefix + 1) / 2
    return Timing(first + window, end - window, angle / (2 * np.pi))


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


@lru_cache(maxsize=8)
def _band_spectra(tones: Tones) -> tuple[np.ndarray, int]:
    """The conjugate transforms of the bins in the band and of those outside, and their count."""
    masks, frequency = np.zeros((2, tones.fft_len)), tones.frequency
    masks[0, frequency], masks[1] = 1, 1
    masks[1, np.arange(frequency[0], frequency[-1] + 1)] = 0
    return np.fft.fft(masks).conj(), int(masks[1].sum())


def whole_cfo(power: np.ndarray, tones: Tones) -> int:
    """The shift, in subcarriers, that lays `tones` on the occupied bins of a power spectrum.

    It is 0 unless the band's edges clearly say otherwise. Pilots may lie among the subcarriers.
    """
    size, frequency = tones.fft_len, tones.frequency
    masks, outside = _band_spectra(tones)
    if not outside:
        return 0
    ranked, empty = np.sort(power).astype(float), max(outside // 2, 1)
    floor = ranked[:empty].sum() / empty + 1e-6 * ranked[-1] + 1e-300
    contrast = ranked[-len(frequency) // 2] / floor
    if contrast < LEAST_CONTRAST:
        return 0
    # Leakage fills the bins next to the band, and a fade may dim a bin within it.
    dimmest = max(contrast / DEEPEST_FADE, 1)
    full = min(contrast / dimmest, FULL_CONTRAST)
    occupied = np.log(np.maximum(power.astype(float) / (floor * dimmest), 1)) / np.log(full)
    within, beyond = np.fft.ifft(np.fft.fft(np.minimum(occupied, 1)) * masks).real
    score = within - beyond
    shifts = (np.arange(size) + size // 2) % size - size // 2
    best = int(np.argmax(score - 1e-3 * np.abs(shifts)))
    is_clear = score[best] > score[0] + 1 and beyond[best] < MOST_BEYOND * outside
    return int(shifts[best]) if is_clear else 0
