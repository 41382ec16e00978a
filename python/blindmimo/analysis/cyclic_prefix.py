"""OFDM's FFT size, prefix, subcarriers and pilots, from the way that a prefix repeats."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ..frontend.survey import principal_sources, without_tones
from ..frontend.vectors import power, power_of
from ..ofdm.framing import SILENT_BELOW
from .bands import Occupied
from .symbol_rate import Evidence, band_spectra

FEWEST_SUBCARRIERS = 12  # one of LTE's resource blocks
LONGEST_FFT = 1 << 15  # DVB-T2's
FEWEST_SYMBOLS = 6  # as the period is measured over four
LEAST_HEIGHT, LEAST_CLARITY = 3.5, 8  # standard deviations
LEAST_LIKENESS = 0.3  # of a prefix and its symbol's end
TRAINING = 0.75  # the likeness over a whole lag: half way from the longest prefix's to all
SHARP = 2.5  # times what lies around it, for a prefix's peak in lag and in time
FAINTEST = 0.3  # of the stronger symbols' prefixes; less is a pause
EMPTY, NOTCHED = 50, 5  # in power: below the usual subcarrier, or below the neighbours
OVER_FLOOR = 2.5  # in power, for a subcarrier that has faded
BINARY = 0.6  # the coherence of a subcarrier's squared steps; QAM has none, and BPSK 1
MOST_PILOTS = 0.4  # of the subcarriers; more are BPSK data
MOST_LAGS = 6  # peaks that are tried, as pilots and frames give some too
MOST_SYMBOLS = 256  # which give a subcarrier's level to 0.3 dB


class Grid(NamedTuple):
    """Subcarriers count from the one at `carrier`, which is in cycles a sample."""

    fft_len: int
    prefix: int
    carrier: float
    subcarriers: np.ndarray
    is_pilot: np.ndarray
    values: np.ndarray  # (subcarriers, n_rx, symbols) of the longest unbroken run
    end: int  # the sample at which that run ends


def in_band(samples: np.ndarray, band: Occupied, notch: bool) -> np.ndarray:
    """Complex, at the same sample rate and the same frequency."""
    spectra, bins, size = band_spectra(samples, band)
    whole = np.zeros((len(samples), size), np.complex64)
    whole[:, bins % size] = without_tones(spectra) if notch else spectra
    return scipy.fft.ifft(whole)[:, : samples.shape[1]]


def _autocorrelation(rows: np.ndarray, lags: int) -> np.ndarray:
    size = scipy.fft.next_fast_len(rows.shape[1] + lags)
    return scipy.fft.ifft(power_of(scipy.fft.fft(rows, size)))[:lags]


def _repeats(sources: np.ndarray, lag: int) -> np.ndarray:
    """Each sample against the one `lag` later, or 0 in training, where whole symbols repeat."""
    repeats = (sources[:, lag:] * sources[:, :-lag].conj()).sum(axis=0)
    level = power_of(sources)
    energy = uniform_filter1d(level[lag:] + level[:-lag], lag) / 2
    is_training = np.abs(uniform_filter1d(repeats, lag)) > TRAINING * energy
    return np.where(maximum_filter1d(is_training, lag), 0, repeats)


def _prefix(sources: np.ndarray, lag: int) -> tuple[float, int]:
    """How clearly the samples repeat at this lag in only a part of each period, and that part."""
    repeats = _repeats(sources, lag)
    periods = np.arange(lag + max(lag // 64, 2), lag + lag // 2 + 1)
    # Packets have their own power and timing, so only nearby symbols are compared.
    multiples = np.arange(1, 5)
    ripple = repeats - uniform_filter1d(repeats, lag + lag // 4)
    likeness = _autocorrelation(ripple[None], periods[-1] * multiples[-1] + 1)
    scores = likeness.real[np.outer(periods, multiples)].sum(axis=1) / len(multiples) ** 0.5
    best = int(periods[scores.argmax()])
    # Chance is measured between the peaks, as their own slopes would pass for it.
    step = max(lag // 8, 1)
    between = best * multiples[:-1, None] + np.arange(best - lag, lag - step + 1)
    spread = (
        1.5 * np.median(np.abs(likeness.real[between + step] - likeness.real[between])) / 2**0.5
    )

    def folded(period: int) -> float:
        """With the right period, the prefixes of many symbols lie on top of one another."""
        rows = repeats[: len(repeats) // (best + reach) * period].reshape(-1, period)
        sums = np.add.reduceat(rows, np.arange(0, len(rows), 32))
        return float(np.abs(uniform_filter1d(sums, best - lag, mode="wrap")).max(axis=1).sum())

    # The peak of a long prefix is too broad to give its period to a sample.
    reach = min((best - lag) // 24, 10)
    period = max(range(best - reach, best + reach + 1), key=folded) if reach else best
    return float(scores.max() / (spread + 1e-30)), period - lag


def find_prefix(
    samples: np.ndarray, band: Occupied, fft_len: int | None, prefix: int | None
) -> tuple[Evidence, tuple[int, int] | None]:
    """The autocorrelation against its floor; and the FFT size and the prefix, if it is OFDM."""
    from scipy.signal import find_peaks  # slow to import

    sources = principal_sources(in_band(samples, band, notch=True))
    first = int(FEWEST_SUBCARRIERS / band.width)
    end = min(sources.shape[1] // FEWEST_SYMBOLS, LONGEST_FFT + 2)
    if end < first + 16:
        return Evidence(np.zeros(0), np.zeros(0), LEAST_HEIGHT), None
    likeness = np.abs(_autocorrelation(sources, end))[first:]
    heights = likeness / (1.2 * np.median(likeness) + 1e-30)
    # A prefix gives a peak as narrow as the band allows. Tones give broad ones, or a ripple.
    peaks, _ = find_peaks(heights, LEAST_HEIGHT, distance=max(first // 2, 1))
    peaks = peaks[heights[peaks] > SHARP * uniform_filter1d(heights, first)[peaks]]
    lags = first + peaks[np.argsort(-heights[peaks])[:MOST_LAGS]]
    evidence = Evidence(np.arange(first, end), heights, LEAST_HEIGHT, is_over_lags=True)
    if fft_len and prefix:
        return evidence, (fft_len, prefix)
    # Pilots and frames repeat too, but they do so all through the period.
    for lag in [fft_len] * (4 <= fft_len < end) if fft_len else lags.tolist():
        clarity, part = _prefix(sources, lag)
        if clarity > LEAST_CLARITY:
            return evidence, (lag, prefix or part)
    return evidence, None


def _symbol_starts(sources: np.ndarray, fft_len: int, prefix: int) -> tuple[np.ndarray, float]:
    """Where prefixes begin, and the CFO in subcarriers, less whole ones."""
    from scipy.signal import find_peaks  # slow to import

    period = fft_len + prefix
    sums = np.cumsum(np.concatenate([[0], _repeats(sources, fft_len)]))
    match = sums[prefix:] - sums[:-prefix]
    rows = np.pad(match, (0, -len(match) % period)).reshape(-1, period)
    steady = np.abs(uniform_filter1d(rows, 9, axis=0, mode="constant")).ravel()[: len(match)]
    peaks, _ = find_peaks(np.pad(steady, 1), distance=max(0.8 * period, 1))
    if not len(starts := peaks - 1):  # a periodic signal is all training
        return starts, 0.0
    starts = starts[steady[starts] > FAINTEST * np.quantile(steady[starts], 0.9)]
    # Each symbol counts alike, or two strong pulses would pass for a prefix.
    level = uniform_filter1d(power_of(sources), prefix)
    energy = prefix * (level[starts + prefix // 2] + level[starts + prefix // 2 + fft_len]) / 2
    # The average over symbols reaches past a packet's ends, into its training and the silence.
    is_own = (match[starts] != 0) & (energy > SILENT_BELOW * np.median(energy))
    starts, energy = starts[is_own], energy[is_own]
    places = starts, (starts + period // 2) % len(match)
    inside, between = (np.sum(match[each] / (energy + 1e-30)) for each in places)
    # A narrow signal is like itself everywhere, and a frame's marker is only a faint repeat.
    is_prefix = abs(inside) > max(LEAST_LIKENESS * len(starts), SHARP * abs(between))
    return starts[: len(starts) * is_prefix], float(np.angle(inside)) / (2 * np.pi)


def _unbroken_runs(starts: np.ndarray, period: int, slack: int) -> list[np.ndarray]:
    """Runs of symbols that share one timing, the longest first."""
    runs = np.split(starts, np.flatnonzero(np.abs(np.diff(starts) - period) > slack) + 1)
    steps = [period * np.arange(len(run)) for run in runs]
    even = [step + int(np.median(run - step)) for run, step in zip(runs, steps, strict=True)]
    return sorted(even, key=len, reverse=True)


def _used(level: np.ndarray) -> np.ndarray:
    """An empty subcarrier is far below the others, or well below both of its neighbours."""
    usual = np.median(level[level > np.quantile(level, 0.98) / 20])
    floor = np.quantile(level, 0.02)
    around = median_filter(level, 7, mode="wrap")
    least = max(usual / EMPTY, min(OVER_FLOOR * floor, usual / NOTCHED))
    return (level > least) & (level > around / NOTCHED)


def _pilots(values: np.ndarray) -> np.ndarray:
    """A pilot keeps its value from symbol to symbol, or only changes its sign."""
    steps = (values[..., 1:] * values[..., :-1].conj()).sum(axis=1)
    steps /= np.abs(steps) + 1e-30
    is_binary = np.abs(np.mean(steps**2, axis=1)) > BINARY + 1 / np.sqrt(steps.shape[1])
    if is_binary.mean() < MOST_PILOTS:
        return is_binary
    # Among BPSK data, pilots are known by signs that are constant, or the same as another's.
    signs = np.vstack([steps, np.ones(steps.shape[1], steps.dtype)])
    alike = [np.sort(np.abs(signs @ row.conj()))[-2] / len(row) for row in steps]
    is_shared = np.array(alike) > min(0.5 + 2 / np.sqrt(steps.shape[1]), 0.9)
    return is_shared & (is_shared.mean() < MOST_PILOTS)


def _middle(bins: np.ndarray) -> int:
    """The carrier's bin: an empty one at the middle, or else the middle."""
    middle = (bins[0] + bins[-1]) / 2
    empty = np.setdiff1d(np.arange(int(middle) - 1, int(middle) + 2), bins)
    return int(empty[np.abs(empty - middle).argmin()]) if len(empty) else int(np.ceil(middle))


def find_grid(samples: np.ndarray, band: Occupied, fft_len: int, prefix: int) -> Grid | None:
    samples, period = in_band(samples, band, notch=False), fft_len + prefix
    if prefix * band.width < 1 or samples.shape[1] < FEWEST_SYMBOLS * period:
        return None
    starts, fraction = _symbol_starts(principal_sources(samples), fft_len, prefix)
    runs = _unbroken_runs(starts, period, max(prefix // 4, 1)) if len(starts) else [starts]
    if len(runs[0]) < FEWEST_SYMBOLS:
        return None
    starts = np.concatenate(runs)[:MOST_SYMBOLS] + prefix - prefix // 3
    places = np.clip(starts[:, None] + np.arange(fft_len), 0, samples.shape[1] - 1)
    bins = round(band.centre * fft_len) + np.arange(fft_len) - fft_len // 2
    phasors = np.exp(-2j * np.pi * fraction / fft_len * places).astype(np.complex64)
    values = scipy.fft.fft(samples[:, places] * phasors).take(bins, axis=2, mode="wrap")
    # The median leaves out preambles, which may use other subcarriers.
    level = np.median(uniform_filter1d(power(values).sum(axis=0), 3, axis=0), axis=0)
    used = _used(level)
    if used.sum() < FEWEST_SUBCARRIERS:
        return None
    values = values[:, :, used].transpose(2, 0, 1)
    run = values[:, :, : len(runs[0])]
    middle = _middle(bins[used])
    # Without this, each subcarrier would seem to have a CFO.
    run = run * np.exp(-2j * np.pi * middle * period / fft_len * np.arange(run.shape[2]))
    carrier = ((middle + fraction) / fft_len + 0.5) % 1 - 0.5
    return Grid(
        fft_len, prefix, carrier, bins[used] - middle, _pilots(values), run, runs[0][-1] + period
    )
