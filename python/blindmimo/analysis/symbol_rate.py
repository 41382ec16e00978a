"""A single carrier's symbol rate, centre and pulse. Frequencies are in cycles a sample.

The power of a linear modulation ripples at the symbol rate, which gives a spectral line. The shape
of the spectrum then gives the centre and the pulse, and tells the true line from others.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import least_squares

from ..dsp.spectra import periodograms
from ..frontend.pulse import MAX_SPS, PULSES, Pulse
from ..frontend.survey import LINE, peak_rate, principal_sources, rate_lines, without_tones
from ..frontend.vectors import power_of
from ..separation.algebra import runs
from .bands import Occupied

MOST_LINES = 3  # that are tried, as frames and harmonics give some too
SAME_LINE = 0.15  # of the rate; a receiver's own search reaches nearly so far
SLOWEST, FASTEST = 1 / 40, 0.95  # symbol rates: of the band's width, and of the sample rate
FEWEST_CYCLES = 12  # of a line, or it merges with the products' mean
MOST_WHITENING = 10  # in power, so that empty parts of the band stay quiet
CORE_DEPTH = 5  # in power, below the band's top; a sidelobe is 20 times below
CORE_SKIRTS = 1.3  # a pulse's whole width over its core's
FIT_REACH = 1.6  # symbol rates; a rectangular pulse's first sidelobe is at 1.43
NEIGHBOUR = 0.15  # of the spectrum's top; more than any sidelobe
BEYOND = 0.85  # symbol rates from the centre, where even a wide pulse has fallen below that
ECHO_PENALTY = 0.5  # on each term of the ripple, in nepers, so that it cannot mimic another pulse
OUTLIER = 0.3  # nepers of misfit, beyond which a bin counts less, as a tone's should
RECT_HANDICAP = 1.4  # in misfit: noise hides the sidelobes that tell, and rrc is the usual pulse
STRONG = 10  # times LINE, for a line to overrule the user
FIT_BINS = 48  # in a symbol rate
WINDOW_BLUR = np.array([1, 4, 1]) / 6  # of a spectrum, by the Hann window


class Evidence(NamedTuple):
    """A curve in which a peak shows the symbol rate, or OFDM's FFT size."""

    places: np.ndarray
    heights: np.ndarray
    least: float  # the height that chance does not reach
    is_over_lags: bool = False  # in samples; otherwise over symbol rates


class Waveform(NamedTuple):
    pulse: Pulse
    carrier: float
    misfit: float  # of the spectrum, in nepers (rms)
    snr: float  # the spectrum's top over the noise beside it; 0 if that is hidden


def band_spectra(samples: np.ndarray, band: Occupied) -> tuple[np.ndarray, np.ndarray, int]:
    """The FFT bins of a band, their numbers, and the FFT's size."""
    size = scipy.fft.next_fast_len(samples.shape[1])
    half = int(min(0.55 * band.width, 0.5) * (size - 1))
    bins = round(band.centre * size) + np.arange(-half, half + 1)
    if band.centre and not np.iscomplexobj(samples):
        bins = bins[(bins > 0) & (2 * bins < size)]
    return scipy.fft.fft(samples, size).take(bins, axis=1, mode="wrap"), bins, size


def rate_evidence(samples: np.ndarray, band: Occupied) -> Evidence:
    """The spectrum of the antennas' products within the band, against its own floor."""
    spectra, bins, size = band_spectra(samples, band)
    lowest = max(SLOWEST * len(bins), FEWEST_CYCLES, size / MAX_SPS)
    if len(bins) < lowest + FEWEST_CYCLES:
        return Evidence(np.zeros(0), np.zeros(0), LINE)
    spectra = without_tones(spectra)
    # The ripple comes from the band's edges, so whitening strengthens it.
    level = uniform_filter1d(power_of(spectra).astype(float), max(len(bins) // 64, 8))
    usual = (level @ level + 1e-60) / (level.sum() + 1e-30)
    spectra = spectra / np.sqrt(level + usual / MOST_WHITENING).astype(np.float32)
    count = scipy.fft.next_fast_len(2 * len(bins))
    sources = principal_sources(scipy.fft.ifft(spectra, count))
    rates, heights = rate_lines(sources, lowest / count, len(bins) / count)
    return Evidence(rates * count / size, heights, LINE)


def rates_in(evidence: Evidence) -> list[float]:
    """The highest lines. Repeated frames put weaker ones beside the true line."""
    rates: list[float] = []
    heights = evidence.heights.copy()
    while len(rates) < MOST_LINES and heights.max(initial=0) > evidence.least:
        rates.append(peak_rate(evidence.places, evidence.heights, int(heights.argmax())))
        heights[np.abs(evidence.places / rates[-1] - 1) < SAME_LINE] = 0
    return [rate for rate in rates if rate < FASTEST]


def sps_instead(evidence: Evidence, sps: float) -> float | None:
    """What a strong line gives, if there is none near the stated rate."""
    is_strong = not evidence.is_over_lags and evidence.heights.max(initial=0) > STRONG * LINE
    rates = rates_in(evidence) if is_strong else []
    is_other = rates and all(abs(rate * sps - 1) > SAME_LINE for rate in rates)
    return 1 / rates[0] if is_other else None


def _log_density(samples: np.ndarray, rate: float) -> np.ndarray:
    """By Welch's method, in FFT order."""
    size = min(scipy.fft.next_fast_len(round(FIT_BINS / rate)), samples.shape[1] // 4)
    segments = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)[:, :: size // 2]
    density = periodograms(segments[:, :256]).mean(axis=0)
    return np.log(density / (density.max() or 1) + 1e-7)


def core_of(samples: np.ndarray, band: Occupied) -> Occupied:
    """The band's strongest part, as the rest may be a filter's worth of noise, or sidelobes."""
    density = _log_density(samples, band.width / 3)
    size = len(density)
    bins = np.arange(-(half := int(band.width * size / 2)), half + 1) + round(band.centre * size)
    level = median_filter(density, 5, mode="wrap")[bins % size]
    spans = runs(level > level.max() - np.log(CORE_DEPTH))
    first, end = spans[spans[:, 1] > level.argmax()][0]
    centre, width = bins[first:end].mean() / size, CORE_SKIRTS * (end - first) / size
    centre = centre if np.iscomplexobj(samples) else abs(centre)
    return band._replace(centre=float(centre), width=min(width, band.width))


def pulse_spectrum(kind: str, rolloff: float, rate: float, offsets: np.ndarray) -> np.ndarray:
    """The pulse's power at `offsets` from its centre, with the images that sampling adds."""
    if kind == "rect":
        return (np.sinc(offsets / rate) / np.sinc(offsets)) ** 2
    return Pulse(rolloff=rolloff).spectrum(offsets / rate)


def fit_waveform(
    samples: np.ndarray,
    band: Occupied,
    rate: float,
    carrier: float | None = None,
    kind: str | None = None,
    rolloff: float | None = None,
) -> Waveform:
    """Fits what is not given: a pulse's spectrum, with a gentle ripple from echoes, on noise."""
    measured = _log_density(samples, rate)
    frequencies = scipy.fft.fftfreq(len(measured))
    guess = carrier
    if guess is None:
        filled = uniform_filter1d(measured, max(round(1.1 * rate * len(measured)), 1), mode="wrap")
        room = max(band.width - rate, 0) / 2 + 1 / len(measured)  # for the pulse, within the band
        outside = np.abs((frequencies - band.centre + 0.5) % 1 - 0.5) > room
        guess = float(frequencies[np.where(outside, -np.inf, filled).argmax()])
    offsets = (frequencies - guess + 0.5) % 1 - 0.5
    near = np.abs(offsets) < FIT_REACH * rate
    if guess and not np.iscomplexobj(samples):
        near &= frequencies * guess > 0
    for side in (offsets / rate, -offsets / rate):
        # A neighbouring signal is no part of the pulse, so the fit ends in the gap before it.
        top = np.median(measured[np.abs(side) < 0.5])
        if len(loud := side[near & (side > BEYOND) & (measured > top + np.log(NEIGHBOUR))]):
            gap = (side > 0.5) & (side <= loud.min())
            # At a low SNR it is only the noise that is loud.
            if measured[gap].min() < np.median(measured[near & (side > BEYOND)]) - 1:
                near &= side <= side[gap][measured[gap].argmin()]
    order = np.flatnonzero(near)[offsets[near].argsort()]
    offsets, measured = offsets[order], measured[order]
    angles = np.pi * np.clip(offsets / rate, -0.5, 0.5)
    ripple = np.array([np.sin(angles), np.cos(2 * angles), np.sin(3 * angles)])
    widest = float(np.clip(1 / rate - 1, 0.051, 1))

    def fit(shape: str) -> Waveform:
        def errors(p: np.ndarray) -> np.ndarray:
            centre = p[0] * rate * (carrier is None)
            pulse = pulse_spectrum(shape, rolloff or p[1], rate, offsets - centre)
            pulse = np.convolve(np.pad(pulse, 1, "edge"), WINDOW_BLUR, "valid")
            model = np.log(pulse * np.exp(p[2] + p[4:] @ ripple) + np.exp(p[3]))
            return np.concatenate([model - measured, ECHO_PENALTY * p[4:]])

        top, low = np.quantile(measured, [0.85, 0.1])
        start = [0, min(0.35, 0.999 * widest), top, low, 0, 0, 0]
        bounds = [-0.5, 0.05, -30, -30, -5, -5, -5], [0.5, widest, 5, 5, 5, 5, 5]
        best = least_squares(
            errors, start, bounds=bounds, loss="soft_l1", f_scale=OUTLIER, ftol=1e-4
        )
        centre = (guess + best.x[0] * rate + 0.5) % 1 - 0.5 if carrier is None else carrier
        found = rolloff or (
            0.35
            if shape == "rect"
            else min(round(float(best.x[1]), 2), max(int(100 * widest), 5) / 100)
        )
        sps = max(round(1 / rate, 6), 2 if shape == "rect" else 1 + found)
        misfit, snr = (2 * best.cost / len(order)) ** 0.5, np.exp(best.x[2] - best.x[3])
        return Waveform(Pulse(sps, found, shape), float(centre), float(misfit), float(snr))

    shapes = [kind] if kind else ["rrc"] if rolloff or rate > 0.5 else PULSES
    return min(
        map(fit, shapes), key=lambda w: w.misfit * (RECT_HANDICAP if w.pulse.shape == "rect" else 1)
    )
