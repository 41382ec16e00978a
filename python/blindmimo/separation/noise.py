"""Each antenna's noise power. Noise is what the antennas do not share."""

import numpy as np

from ..native import kernels
from . import stft
from .algebra import NOISE_MARGIN, diagonal, rank_above_noise
from .stft import Observed

CELL = 64  # samples, to fit between the bursts of a crowded channel
FEWEST_CELLS = 4
DYNAMIC_RANGE = 1e6  # from the loudest band down, as far as sums in single precision are right
FILTER_SHARE = 0.5  # of the spectrum, which a receiver's filter passes at the least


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


def _between_signals(spectra: np.ndarray, in_bands: np.ndarray, unshared: np.ndarray) -> np.ndarray:
    """A receiver's filter leaves less noise at the edges, and that is not the floor."""
    count, powers = stft.independent(spectra), diagonal(in_bands)
    floor = _plateau(powers[unshared], 0.25, count)
    loud = unshared & (_level(powers) > 1.25 * _level(floor))
    if len(spectra) > 1 and loud.mean() > FILTER_SHARE:
        passed = stft.synthesise(spectra[:1], loud)
        together = in_bands[loud].mean(axis=0, keepdims=True)
        if _unshared(together, count * loud.sum())[0] and abs(kurtosis(passed)) < 0.1:
            return _plateau(powers[loud], 0.75, count)
    return floor


def _whitened(covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return covariance / np.sqrt(np.outer(noise, noise))


def _by_regression(in_bands: np.ndarray) -> np.ndarray:
    """What would be left of each antenna's power in a band where the antennas shared nothing."""
    powers, shared = diagonal(in_bands), in_bands[:, ~np.tri(in_bands.shape[1], dtype=bool)]
    weights = 1 / _level(powers)[:, None]
    terms = np.hstack([np.ones_like(weights), shared.real, shared.imag])
    fitted = np.linalg.lstsq(terms * weights, powers * weights, rcond=None)[0][0]
    return fitted.clip(powers.min(axis=0) / 100)


def _by_factor_analysis(covariance: np.ndarray, rank: int) -> np.ndarray:
    noise = 1 / diagonal(np.linalg.inv(covariance))
    for _ in range(20):
        values, vectors = np.linalg.eigh(_whitened(covariance, noise))
        weights = np.abs(vectors[:, :-rank]) ** 2
        noise = noise * (weights @ values[:-rank] + 1e-6) / (weights.sum(axis=1) + 1e-6)
    return noise


def _under_signals(in_bands: np.ndarray, count: float) -> np.ndarray:
    """Where signals fill the band, it is the noise that leaves the fewest sources to explain."""
    size, whole = in_bands.shape[1], in_bands.mean(axis=0)
    quietest = in_bands[np.argsort(_level(diagonal(in_bands)))[: stft.BANDS // 8]].mean(axis=0)

    def scaled(shape: np.ndarray) -> np.ndarray:
        return shape * np.linalg.eigvalsh(_whitened(quietest, shape))[0]

    def rank(noise: np.ndarray) -> int:
        return int(rank_above_noise(_whitened(whole, noise), count * stft.BANDS))

    shapes = [np.ones(size)]
    if rank(scaled(shapes[0])) > size - 2:  # two equal eigenvalues would have confirmed it
        shapes.append(_by_regression(in_bands))
        shapes += [_by_factor_analysis(quietest, r + 1) for r in range(int(size - size**0.5))]
    return min(map(scaled, shapes), key=rank)


def _between_bursts(samples: np.ndarray) -> np.ndarray | None:
    cells = samples[:, : samples.shape[1] // CELL * CELL].reshape(len(samples), -1, CELL)
    levels = kernels.band_powers(cells, 1)[:, 0]
    # Only the quieter cells can matter, and the test is dear.
    quieter = np.flatnonzero(levels < 0.7 * levels.mean())
    quieter = quieter[:: len(quieter) // 256 + 1]
    if len(quieter) < FEWEST_CELLS:
        return None
    covariances = stft.cell_covariances(cells[:, quieter].reshape(len(samples), -1), CELL)
    unshared = _unshared(covariances, CELL)
    is_enough = unshared.sum() >= max(FEWEST_CELLS, len(quieter) / 20)
    return _plateau(diagonal(covariances[unshared]), 0.25, CELL) if is_enough else None


def noise_powers(samples: np.ndarray, observed: Observed, is_full: bool) -> np.ndarray:
    """From the bands or the moments that hold only noise, whichever are quieter.

    `is_full` says that there are as many sources as antennas, so none is spare to show the noise.
    """
    spectra, in_bands = observed.spectra, observed.covariances()[0]
    count = stft.independent(spectra)
    loudest = diagonal(in_bands).max(axis=0)
    least = np.maximum(loudest, loudest.max() / DYNAMIC_RANGE + 1e-12) / DYNAMIC_RANGE
    unshared = _unshared(in_bands, count)
    in_bands = in_bands + np.diag(least)
    if unshared[np.argsort(_level(diagonal(in_bands)))[: stft.BANDS // 4]].sum() >= FEWEST_CELLS:
        noise = _between_signals(spectra, in_bands, unshared)
    else:
        noise = _under_signals(in_bands, count)
    # The moments average the edges of the filter in, so they must be clearly quieter.
    if (brief := _between_bursts(samples)) is not None and _level(brief) < 0.8 * _level(noise):
        return brief + least
    values, vectors = np.linalg.eigh(_whitened(in_bands.mean(axis=0), noise))
    if values[0] < NOISE_MARGIN and np.ptp(np.log(_level(diagonal(in_bands)))) < 1:
        # With a flat spectrum, only its waveform tells the weakest source from the noise.
        weakest = (vectors[:, 0].conj() / noise**0.5).astype(np.complex64) @ samples[:, :8192]
        if kurtosis(weakest) < -max(0.1, 10 / len(weakest) ** 0.5) or (is_full and values[-1] > 2):
            return noise / 100 + least
    return noise
