"""Each antenna's noise power. Noise is what the antennas do not share."""

import numpy as np

from . import stft
from .algebra import diagonal, rank_above_noise

CELL = 64  # samples, to fit between the bursts of a crowded channel
FEWEST_CELLS = 4
DYNAMIC_RANGE = 1e6  # from the loudest band down, as far as sums in single precision are right
FILTER_SHARE = 0.35  # of the spectrum, which a receiver's filter passes at the least


def _unshared(covariances: np.ndarray, count: float) -> np.ndarray:
    """The cells whose antennas correlate no more than by chance, and are not silent."""
    powers = diagonal(covariances) + 1e-100
    scaled = covariances / np.sqrt(powers[:, None] * powers[..., None])
    pairs = (size := powers.shape[1]) * (size - 1)
    shared = np.sum(np.abs(scaled) ** 2, axis=(1, 2)) - np.sum(diagonal(scaled) ** 2, axis=1)
    return (count * shared <= pairs + 3 * (2 * pairs) ** 0.5) & (powers.max(axis=1) > 1e-100)


def _level(powers: np.ndarray) -> np.ndarray:
    """Of the antennas together, whatever their gains."""
    return np.exp(np.log(powers + 1e-100).mean(axis=-1))


def _plateau(powers: np.ndarray, quantile: float, count: float) -> np.ndarray:
    """Each antenna's mean over the cells that are level with that quantile."""
    levels = _level(powers)
    middle = np.sort(levels)[int(quantile * len(levels))]
    return powers[np.abs(np.log(levels / middle)) < 0.1 + 2.5 / count**0.5].mean(axis=0)


def kurtosis(samples: np.ndarray) -> float:
    """The excess of complex samples over a Gaussian's."""
    powers = np.abs(samples).astype(float) ** 2
    return float(np.mean(powers**2) / (np.mean(powers) ** 2 + 1e-200) - 2)


def _in_bands(spectra: np.ndarray, powers: np.ndarray, unshared: np.ndarray) -> np.ndarray:
    """A receiver's filter leaves less noise at the edges, and that is not the floor."""
    count = stft.independent(spectra)
    floor, levels = _plateau(powers[unshared], 0.25, count), _level(powers)
    loud = unshared & (levels > 1.25 * _level(floor))
    if len(spectra) > 1 and loud.mean() > FILTER_SHARE:
        passed = stft.synthesise(spectra[:1] * np.repeat(loud, stft.BINS // stft.BANDS))
        if abs(kurtosis(passed)) < 0.1:
            return _plateau(powers[loud], 0.75, count)
    return floor


def _under_signals(covariance: np.ndarray, count: float) -> np.ndarray:
    """By factor analysis, if enough antennas are spare. Otherwise they get equal noise."""
    size = len(covariance)
    for rank in range(1, int(size - size**0.5) + 1):
        noise = 1 / diagonal(np.linalg.inv(covariance))
        for _ in range(50):
            values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(noise, noise)))
            weights = np.abs(vectors[:, :-rank]) ** 2
            noise = noise * (weights @ values[:-rank]) / (weights.sum(axis=1) + 1e-12)
        if rank_above_noise(covariance / np.sqrt(np.outer(noise, noise)), count) <= rank:
            return noise
    return np.full(size, np.linalg.eigvalsh(covariance)[0])


def noise_powers(samples: np.ndarray, spectra: np.ndarray, is_full: bool) -> np.ndarray:
    """From the bands or the moments that hold only noise, whichever are quieter.

    `is_full` says that there are as many sources as antennas, so none is spare to show the noise.
    """
    in_bands, count = stft.covariances(spectra)[0], stft.independent(spectra)
    powers = diagonal(in_bands)
    least = np.maximum(powers.max(axis=0), powers.max() / DYNAMIC_RANGE) / DYNAMIC_RANGE
    found = []
    if (unshared := _unshared(in_bands, count)).sum() >= FEWEST_CELLS:
        found.append(_in_bands(spectra, powers, unshared))
    if samples.shape[1] >= CELL:
        in_time = stft.cell_covariances(samples, CELL)
        if (unshared := _unshared(in_time, CELL)).sum() >= max(FEWEST_CELLS, len(in_time) / 50):
            found.append(_plateau(diagonal(in_time[unshared]), 0.25, CELL))
    if found:
        # The moments average the edges of the filter in, so they must be clearly quieter.
        noise = found[-1] if _level(found[-1]) < 0.5 * _level(found[0]) else found[0]
        return np.maximum(noise, least)
    quietest = in_bands[np.argsort(_level(powers))[: stft.BANDS // 8]].mean(axis=0)
    quietest += np.diag(least)
    noise = _under_signals(quietest, count * stft.BANDS / 8)
    weakest = np.linalg.eigh(in_bands.mean(axis=0) / np.sqrt(np.outer(noise, noise)))[1][:, 0]
    excess = kurtosis((weakest.conj() / noise**0.5).astype(np.complex64) @ samples)
    if is_full or excess < -max(0.1, 10 / samples.shape[1] ** 0.5):  # it is a source too
        noise = noise / 30
    return np.maximum(noise, least)
