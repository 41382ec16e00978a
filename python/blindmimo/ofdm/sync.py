"""Symbol timing and CFO from the cyclic prefix, which repeats the end of its symbol.

The estimates are those of van de Beek, Sandell and Börjesson (1997), summed over the antennas.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..dsp.sums import window_sums
from ..frontend.vectors import power_of
from .tones import Tones

SHORTEST_PREFIX = 4  # that shows the timing
PREAMBLE = 4  # symbols at most, as in 802.11a
# In units of the metric's mean where there is no symbol:
SYMBOL_COST = 3.0  # which chance exceeds at one place in twenty
BURST_COST = 18.0  # which it does at one in 10^8
CHANCE_RANGE = 0.02, 1.2  # of that mean: a floor for many antennas, and just over one antenna's
CHANCE_SPAN = 5  # symbols over which it is averaged
INCOHERENCE = 0.001  # keeps the metric finite with no noise
# A symbol's lead over another timing, as a share of its metric, that shows a jump. It grows with
# the shift, and with chance in a short run. A shift of samples shows only as a steady lead.
LEAST_LEAD, MOST_LEAD, CHANCE_LEAD = 0.15, 0.6, 0.3
SMALL_SHIFT, STEADY = 2, 4  # samples, and standard errors
QUIET = 0.25  # of a burst's usual power, in a symbol that is silent
LEAST_CONTRAST = 1.5  # of the occupied bins over the empty ones: an SNR of -3 dB
DEEPEST_FADE, FULL_CONTRAST = 300, 30  # power ratios: 25 dB below the band, and 15 above the floor
MOST_BEYOND = 0.4  # of the bins outside the band that may be occupied, as by leakage


class Timing(NamedTuple):
    """In samples from the given starts of the symbols."""

    window: int  # the FFT's first sample
    delay: float | None  # the channel's mean delay after the window's start
    cfo: float  # in subcarriers, within a half


class PrefixCorrelation:
    """Compares each of some (n_rx, count) samples with the one `fft_len` later."""

    def __init__(self, samples: np.ndarray, fft_len: int, prefix: int) -> None:
        self._prefix, self._period = prefix, fft_len + prefix
        self.power = power = power_of(samples).astype(float)
        early, late = samples[:, :-fft_len], samples[:, fft_len:]
        self._product = np.sum(early.conj() * late, axis=0, dtype=complex)
        self._energy = (power[:-fft_len] + power[fft_len:]) / 2 + 1e-12 * power.max() + 1e-300

    def _metric(self) -> np.ndarray:
        """The log-likelihood ratio for a symbol that starts at each sample, up to a scale."""
        product, energy = (window_sums(v, self._prefix) for v in (self._product, self._energy))
        coherence = np.minimum(np.abs(product) / np.maximum(energy, self._energy.min()), 1)
        metric = self._prefix * (INCOHERENCE - np.log(1 + INCOHERENCE - coherence**2))
        # How much chance gives depends on the antennas, the bandwidth and any interfering tone.
        rows = np.resize(metric, (-(-len(metric) // self._period), self._period))
        chance = np.median(rows, axis=1) / np.log(2)
        # A periodic preamble correlates everywhere too, but not for long.
        most = max(np.quantile(chance, 0.25), CHANCE_RANGE[1])
        chance = uniform_filter1d(chance.clip(CHANCE_RANGE[0], most), CHANCE_SPAN, mode="nearest")
        return metric / np.repeat(chance, self._period)[: len(metric)]

    def bursts(self, expected: int | None) -> list[np.ndarray]:
        """The starts of the symbols of each burst, by the Viterbi algorithm.

        A jump in the timing begins a new burst. One may be `expected` to go on at some sample.
        """
        period, slack = self._period, 3 * self._prefix // 4
        if len(self.power) < period:
            return []
        metric = self._metric()
        # For a symbol at each sample, after `period` of padding: the best score that ends with it,
        # whether it begins a burst, and the best score that ends no later.
        score = np.full(period + len(metric), -np.inf)
        begins, best = np.zeros(len(score), bool), np.zeros(len(score))
        cost = np.full(len(metric), BURST_COST)
        if expected is not None:
            cost[max(expected - slack, 0) : expected + slack + 1] = 0
        for low in range(0, len(metric), period - slack):
            high = min(low + period - slack, len(metric))
            here = slice(low + period, high + period)
            fresh = best[low + slack : high + slack] - cost[low:high]
            begins[here] = fresh > score[low:high]
            score[here] = np.maximum(fresh, score[low:high]) + metric[low:high] - SYMBOL_COST
            best[here] = np.maximum.accumulate(np.maximum(score[here], best[here.start - 1]))
        runs, end = [], len(score) - 1
        while best[end] > 0:
            first = last = int(np.searchsorted(best, best[end]))
            while not begins[first]:
                first -= period
            runs.append(np.arange(first, last + 1, period) - period)
            end = first - period + slack
        joined = self._joined(runs[::-1], metric, -1 if expected is None else expected + slack)
        return [part for run in joined for part in self._split(run, metric)]

    def _split(self, run: np.ndarray, metric: np.ndarray) -> list[np.ndarray]:
        """A short silence costs less than a new burst, but ends one all the same."""
        run = run[(run >= 0) & (run < len(metric))]
        power = self.power[run[:, None] + np.arange(self._period)].mean(axis=1)
        is_silent = (power < QUIET * np.median(power)) & (metric[run] < 2 * SYMBOL_COST)
        kept = run[~is_silent]
        return np.split(kept, np.flatnonzero(np.diff(kept) > self._period) + 1)

    def _joined(
        self, runs: list[np.ndarray], metric: np.ndarray, goes_on_before: int
    ) -> list[np.ndarray]:
        """Echoes and unaligned transmitters give several peaks. A move among them is no jump."""

        def prefers(starts: np.ndarray, shift: int) -> bool:
            own = metric[starts.clip(0, len(metric) - 1)]
            lead = own - metric[(starts + shift).clip(0, len(metric) - 1)]
            error = lead.std() / len(lead) ** 0.5
            is_steady = len(lead) > 2 * PREAMBLE and lead.mean() > STEADY * error
            share = min(LEAST_LEAD + abs(shift) / self._prefix, MOST_LEAD) + CHANCE_LEAD / len(lead)
            return (is_steady and abs(shift) <= SMALL_SHIFT) or lead.mean() > share * own.mean()

        joined = runs[:1]
        for run in runs[1:]:
            shift = int(run[0] - joined[-1][-1]) - self._period
            # A periodic preamble has no sharp timing of its own.
            is_preamble = len(joined[-1]) <= PREAMBLE and joined[-1][0] > goes_on_before
            is_jump = not is_preamble and prefers(joined[-1], shift) and prefers(run, -shift)
            if is_jump or abs(shift) > self._prefix:
                joined.append(run)
            elif len(run) > len(joined[-1]):
                joined[-1] = np.append(joined[-1] + shift, run)
            else:
                joined[-1] = np.append(joined[-1], run - shift)
        return joined

    def timing(self, starts: np.ndarray, late: float) -> Timing:
        """Puts the FFT window where the symbols before and after interfere least.

        The prefixes peak `late` samples after `starts`; with NaN, they do not show.
        """
        prefix = self._prefix
        if np.isnan(late):
            places = starts[:, None] + np.arange(prefix // 2, prefix)
            cfo = float(np.angle(self._product[places].sum())) / (2 * np.pi)
            return Timing(prefix - prefix // 4, None, cfo)
        offsets = int(late) + np.arange(-(prefix // 2), prefix + prefix // 2)
        places = starts[:, None] + offsets
        coherence = self._product[places].sum(axis=0) / self._energy[places].sum(axis=0)
        angle = np.angle(np.sum(coherence * np.abs(coherence) ** 2))
        repeats = (coherence * np.exp(-1j * angle)).real.clip(1e-9)
        clean = uniform_filter1d(repeats, prefix // 2 + 1, mode="constant")
        window = int(offsets[clean.argmax()])
        end = np.average(offsets, weights=repeats) + (prefix + 1) / 2
        return Timing(window, end - window, angle / (2 * np.pi))


def whole_cfo(power: np.ndarray, tones: Tones) -> int:
    """The shift, in subcarriers, that lays `tones` on the occupied bins of a power spectrum.

    It is 0 unless the band's edges clearly say otherwise. Pilots may lie among the subcarriers.
    """
    size, frequency = tones.fft_len, tones.frequency
    inside, outside = np.zeros(size), np.ones(size)
    inside[frequency], outside[np.arange(frequency[0], frequency[-1] + 1)] = 1, 0
    if not outside.any():
        return 0
    ranked = np.sort(power)
    floor = ranked[: max(int(outside.sum()) // 2, 1)].mean() + 1e-6 * ranked[-1] + 1e-300
    contrast = ranked[-len(frequency) // 2] / floor
    if contrast < LEAST_CONTRAST:
        return 0
    # Leakage fills the bins next to the band, and a fade may dim a bin within it.
    dimmest = max(contrast / DEEPEST_FADE, 1)
    full = min(contrast / dimmest, FULL_CONTRAST)
    occupied = np.log(power.clip(floor) / floor / dimmest) / np.log(full)
    spectrum = np.fft.fft(occupied.clip(0, 1))
    within, beyond = (np.fft.ifft(spectrum * np.fft.fft(m).conj()).real for m in (inside, outside))
    score = within - beyond
    shifts = np.fft.fftfreq(size, 1 / size).round().astype(int)
    best = int(np.argmax(score - 1e-3 * np.abs(shifts)))
    is_clear = score[best] > score[0] + 1 and beyond[best] < MOST_BEYOND * outside.sum()
    return int(shifts[best]) if is_clear else 0
