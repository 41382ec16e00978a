"""Wiener smoothers: of the channel across subcarriers, and of the phase across symbols.

The channel is a sum of taps in delay, each with a Gaussian prior whose variance is the power delay
profile. The profile is learnt by sparse Bayesian learning (Tipping's fixed point), so a channel
with few taps costs few parameters, wherever they lie.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

DELAYS = 256  # of a profile, evenly spread over one FFT period
SEGMENT = 64  # bins that are smoothed together
OVERLAP = 8  # bins on each side, as the smoother is poor at its ends
LEARNING = 0.2, 10  # the least and greatest factor by which one step changes a tap's power
BLUR = 0.12  # of the resolution in delay
WALKS = np.geomspace(1e-7, 0.1, 19)  # that are tried, in square radians a symbol
UNKNOWN = 1e9  # the variance of a subcarrier with no estimate, where samples have unit power


class Smoothed(NamedTuple):
    channel: np.ndarray  # (subcarriers, n_rx, n_tx)
    variance: np.ndarray  # (subcarriers, n_tx), of each entry
    profile: np.ndarray  # (n_tx, DELAYS), one step nearer to the likeliest
    complexity: float  # the nats that the taps of one antenna cost


def bell_profile(delay: np.ndarray, spread: float, power: np.ndarray) -> np.ndarray:
    """For each transmitter's `delay` and `power`. Delays are shares of the FFT period."""
    away = (np.arange(DELAYS) / DELAYS - delay[:, None] + 0.5) % 1 - 0.5
    profile = 1 / (1 + (away / spread) ** 2) ** 2
    return profile * (power / profile.sum(axis=1))[:, None]


def _segments(frequency: np.ndarray) -> Iterator[tuple[slice, int]]:
    """Overlapping runs of subcarriers, each with the first that it is to be used for."""
    done = 0
    while done < len(frequency):
        low = int(np.searchsorted(frequency, frequency[done] - OVERLAP))
        high = int(np.searchsorted(frequency, frequency[low] + SEGMENT + OVERLAP))
        yield slice(low, high), done
        rest = frequency[high:]
        goes_on = len(rest) and rest[0] - frequency[high - 1] <= OVERLAP
        done = int(np.searchsorted(frequency, rest[0] - OVERLAP)) if goes_on else high


def smooth_channel(
    frequency: np.ndarray, estimates: np.ndarray, variance: np.ndarray, profile: np.ndarray
) -> Smoothed:
    """From each subcarrier's own estimate and its variance. `frequency` ascends, in whole bins."""
    n_rx, n_tx = estimates.shape[1:]
    correlation = np.fft.fft(profile)
    channel, left = np.empty_like(estimates), np.empty_like(variance)
    seen, expected, complexity = np.zeros_like(profile), np.zeros_like(profile), 0.0
    for part, first in _segments(frequency):
        bins, noise = frequency[part] - frequency[part.start], variance[part].T
        lags = (bins[:, None] - bins) % DELAYS
        prior = correlation[:, lags]
        total = prior + noise[:, :, None] * np.eye(len(bins))
        precision = np.linalg.inv(total)
        weights = precision @ estimates[part].transpose(2, 0, 1)
        new, skip = slice(first, part.stop), first - part.start
        channel[new] = (prior @ weights).transpose(1, 2, 0)[skip:]
        left[new] = (np.sum(prior * precision.conj(), axis=2).real * noise).T[skip:].clip(0)
        complexity += (np.linalg.slogdet(total)[1].sum() - np.log(noise).sum()) * (
            1 - skip / len(bins)
        )
        outer = weights @ weights.conj().swapaxes(1, 2) / n_rx
        places = (lags + DELAYS * np.arange(n_tx)[:, None, None]).ravel()
        for spectrum, matrix in ((seen, outer.ravel()), (expected, precision.ravel())):
            real, imaginary = (
                np.bincount(places, p, profile.size) for p in (matrix.real, matrix.imag)
            )
            spectrum += np.fft.ifft((real + 1j * imaginary).reshape(n_tx, -1)).real
    learnt = profile * np.clip(seen / np.fmax(expected, 1e-300), *LEARNING)
    # Blurring and a floor keep the profile open to taps that it has not seen yet.
    resolution = DELAYS / min(len(frequency), SEGMENT)
    learnt = gaussian_filter1d(learnt, BLUR * resolution, mode="wrap")
    learnt += 1e-7 * learnt.mean(axis=1, keepdims=True) + 1e-14
    return Smoothed(channel, left, learnt, float(complexity))


def smooth_phase(measured: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, float]:
    """(n_tx, symbols) as a CFO plus Wiener phase noise of the likeliest strength; and its nats."""
    count = measured.shape[1]
    if count < 3:
        return measured, 0.0
    time = np.arange(count) - (count - 1) / 2
    line = measured.mean(axis=1, keepdims=True) + np.outer(measured @ time / (time @ time), time)
    # The cosine transform makes a random walk's terms independent.
    terms = dct(measured - line, norm="ortho")[:, 1:]
    shape = 1 / (2 * np.sin(np.pi * np.arange(1, count) / (2 * count))) ** 2
    snr = WALKS[:, None, None] * shape / variance[:, None]
    cost = np.sum(np.log1p(snr) + terms**2 / variance[:, None] / (1 + snr), axis=2)
    snr = snr[cost.argmin(axis=0), np.arange(len(measured))]
    walk = idct(np.pad(terms * snr / (1 + snr), ((0, 0), (1, 0))), norm="ortho")
    return line + walk, float(np.log1p(snr).sum() / 2)
