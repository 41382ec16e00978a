"""The symbol rate and the centre of a signal, from its cyclostationarity.

A linear modulation's two band edges, one symbol rate apart, are copies of each other. Noise and
tones have no such copy, and echoes do not move it.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..blas import one_blas_thread
from ..dsp.phasors import phasors_of_cycles
from .vectors import power, power_of, usable

LOOKS = 4  # samples a symbol of `baseband`
HALF_BAND = 1.3  # symbol rates; the widest pulse has 1, and the rest is for a CFO
RATE_RANGE = 0.13  # of the symbol rate, so that 44.1 kS/s taken for 48 is still found
RATE_TOLERANCE = 0.003  # the symbol clock follows this much by itself
LINE = 11  # over the median, in units of the spread from the median to the 90th percentile
ALIKE = 0.5  # the correlation of neighbouring samples; it is 0.6 at two a symbol
MOST_SOURCES = 3  # whose products are searched; the work grows with its square
TONE = 8  # times the median of the spectrum nearby, which five bins of noise do not reach
FEWEST_FOR_EDGES = 200  # symbols
# The floor under the lines slopes, so it is measured in parts: in cycles a sample, and in bins.
FLOOR_PART, FEWEST_IN_PART = 0.008, 100
LEAST_SPREAD = 0.2  # of the floor there; nine independent products have 0.3
DEEPEST_FLOOR = 0.002  # of its highest part; below that lie only the band's leaks


class Survey(NamedTuple):
    sps: float
    cfo: float  # cycles a sample, from the carrier


def without_tones(spectra: np.ndarray) -> np.ndarray:
    """Zeroes the bins of (rows, bins) spectra that stand far above their neighbourhood."""
    width = max(spectra.shape[1] // 32, 1)
    if width < 8:
        return spectra
    level = np.convolve(power_of(spectra), np.ones(5), "same")
    usual = np.median(level[: 32 * width].reshape(32, width), axis=1)
    usual = np.maximum(usual, np.maximum(np.roll(usual, 1), np.roll(usual, -1)))
    return spectra * (level <= TONE * usual[np.minimum(np.arange(len(level)) // width, 31)])


def baseband(samples: np.ndarray, sps: float, carrier: float) -> tuple[np.ndarray, float]:
    """The band around the carrier, less tones, at unit power and about LOOKS samples a symbol.

    Also returns how many samples of the input lie between those of the output.
    """
    size = scipy.fft.next_fast_len(samples.shape[1])
    scale = np.abs(samples).max() or 1
    spectra = scipy.fft.fft(samples / scale, size)
    if carrier and not np.iscomplexobj(samples):
        spectra[:, np.sign(np.fft.fftfreq(size, 1.0)) != np.sign(carrier)] = 0
    half = int(min(HALF_BAND / sps, 0.5) * (size - 1))
    bins = np.arange(-half, half + 1)
    band = np.zeros((len(samples), scipy.fft.next_fast_len(int(LOOKS * size / sps) + 2)), "c8")
    band[:, bins] = without_tones(spectra.take(bins + round(carrier * size), axis=1, mode="wrap"))
    values = scipy.fft.ifft(band)
    return values / (np.sqrt(power(values).mean()) or 1), size / band.shape[1]


def principal_sources(values: np.ndarray) -> np.ndarray:
    """Whitening keeps transmitters half a symbol apart from cancelling each other's line."""
    strengths, directions = np.linalg.eigh(values @ values.conj().T)
    scales = np.sqrt(np.maximum(strengths, 0) + 0.02 * strengths[-1] + 1e-20)
    return (directions / scales)[:, -MOST_SOURCES:].conj().T @ values * values.shape[1] ** 0.5


def rate_lines(sources: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Rates in that range, in cycles a sample, and at each the height, as for LINE, of the
    spectrum of the sources' products."""
    count = sources.shape[1]
    size = scipy.fft.next_fast_len(count * (2 if count > 4096 else 8), real=True)
    # The products are Hermitian, so these real rows have the same power in each bin.
    products = sources[:, None] * sources.conj()
    rows = (products.real + products.imag).reshape(-1, count)
    spectra = scipy.fft.rfft(rows - rows.mean(axis=1, keepdims=True), size)
    parts = max(int((high - low) / max(FLOOR_PART, FEWEST_IN_PART / count)), 1)
    width = int((high - low) * size / parts)
    bins = int(low * size) + np.arange(parts * width)
    spectrum = power_of(spectra[:, np.minimum(bins, size - bins)])
    median, upper = (
        np.interp(bins, bins[width // 2 :: width], each)
        for each in np.quantile(spectrum.reshape(parts, width), [0.5, 0.8], axis=1)
    )
    spread = np.maximum(upper - median, LEAST_SPREAD * median + DEEPEST_FLOOR * median.max())
    # The 80th percentile is steadier than the 90th, which is 1.75 times as far from the median.
    return bins / size, (spectrum - median) / (1.75 * spread + 1e-30)


def peak_rate(rates: np.ndarray, heights: np.ndarray, peak: int) -> float:
    """The line's own, between the bins, by a parabola through three amplitudes."""
    before, top, after = np.sqrt(heights.take(peak + np.arange(-1, 2), mode="clip").clip(0))
    shift = np.clip((after - before) / (4 * top - 2 * before - 2 * after + 1e-30), -0.5, 0.5)
    return float(rates[peak] + shift * (rates[1] - rates[0]))


@one_blas_thread()
def oversampling(samples: np.ndarray) -> float | None:
    """The samples a symbol of a signal that clearly has several."""
    if samples.shape[1] < 8 * FEWEST_IN_PART:
        return None
    values = usable(samples)
    values = (values / (np.abs(values).max() or 1)).astype(np.complex64)
    if abs(np.vdot(values[:, :-1], values[:, 1:])) <= ALIKE * power(values).sum():
        return None
    rates, heights = rate_lines(principal_sources(values), FEWEST_IN_PART / values.shape[1], 0.5)
    peak = int(heights.argmax())
    return 1 / peak_rate(rates, heights, peak) if heights[peak] > 2 * LINE else None


def _symbol_rate(sources: np.ndarray, nominal: float) -> float | None:
    """The line at the nominal rate, unless one nearby is far higher."""
    symbols = sources.shape[1] * nominal
    reach = min(max(RATE_RANGE, 32 / symbols), 0.6)  # a short signal needs more for its floor
    rates, heights = rate_lines(sources, (1 - reach) * nominal, (1 + reach) * nominal)
    error = np.abs(rates / nominal - 1)
    within = heights * (error <= RATE_RANGE)
    near = within * (error < max(RATE_TOLERANCE, 0.7 / symbols))
    best = int((near if near.max() > max(LINE, within.max() / 3) else within).argmax())
    return peak_rate(rates, heights, best) if within[best] >= LINE else None


def _centre(sources: np.ndarray, rate: float) -> float:
    """The middle of the spectral correlation at `rate`."""
    count = sources.shape[1]
    half = phasors_of_cycles(-rate / 2 * np.arange(count))
    upper, lower = (np.fft.fftshift(scipy.fft.fft(sources * h), 1) for h in (half, half.conj()))
    width = max(round(count * rate / 50), 6)
    cells = count // width
    products = (upper[:, None] * lower.conj())[..., : cells * width].reshape(-1, cells, width)
    strength = power_of(products.sum(axis=2)) - power_of(products).sum(axis=1)
    frequency = (width * (np.arange(cells) + 0.5) - 0.5 - count // 2) / count
    strength = np.convolve(strength * (np.abs(frequency) < 0.9 * rate), [1, 2, 1], "same")
    weights = np.maximum(strength - 0.3 * strength.max(), 0)
    return float(weights @ frequency / (weights.sum() or 1))


@one_blas_thread()
def estimate_rate_and_cfo(samples: np.ndarray, sps: float, carrier: float) -> Survey | None:
    """None if no signal shows within 13% of the symbol rate. `carrier` is in cycles a sample."""
    if samples.shape[1] < 24 * sps:
        return None
    values, spacing = baseband(samples, sps, carrier)
    sources = principal_sources(values)
    rate = _symbol_rate(sources, spacing / sps)
    if rate is None:
        return None
    if samples.shape[1] < FEWEST_FOR_EDGES * sps and np.iscomplexobj(samples):
        lag = max(round(sps / 4), 1)  # the spectrum's centroid stands in
        rotation = np.vdot(samples[:, :-lag].astype(complex), samples[:, lag:])
        cycles = np.angle(rotation * np.exp(-2j * np.pi * carrier * lag)) / (2 * np.pi)
        return Survey(spacing / rate, float(cycles) / lag)
    return Survey(spacing / rate, _centre(sources, rate) / spacing)
