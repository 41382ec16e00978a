"""Each antenna's noise power. Noise is what the antennas do not share."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from . import stft
from .algebra import NOISE_MARGIN, diagonal, rank_above_noise
from .contrasts import envelope
from .stft import Observed

CELL = 64  # samples, to fit between the bursts of a crowded channel
FEWEST_CELLS = 4
ICA_SAMPLES = 4096
FEWEST_VALUES = 200  # in a band, or it is widened
DYNAMIC_RANGE = 1e6  # from the loudest band down, as far as sums in single precision are right
HIDDEN = 0.01  # of the weakest source, for noise of which nothing shows
FILTER_SHARE = 0.42  # of the spectrum, which a receiver's filter passes at the least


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
    if len(quieter) < max(FEWEST_CELLS, len(levels) / 10):
        return None
    quieter = quieter[:: len(quieter) // 256 + 1]
    covariances = stft.cell_covariances(cells[:, quieter].reshape(len(samples), -1), CELL)
    unshared = _unshared(covariances, CELL)
    is_enough = unshared.sum() >= max(FEWEST_CELLS, len(quieter) / 20)
    return _plateau(diagonal(covariances[unshared]), 0.25, CELL) if is_enough else None


def _lowest_levels(in_bands: np.ndarray, count: float) -> tuple[np.ndarray, np.ndarray]:
    """In each band, the mean of the eigenvalues that chance could not tell from the least, and
    how many they are."""
    values = np.linalg.eigvalsh(in_bands).clip(1e-9)
    scatter = (values.shape[1] / count) ** 0.5
    is_noise = values < values[:, :1] * ((1 + scatter) / (1 - scatter)) ** 2
    return np.sum(values * is_noise, axis=1) / is_noise.sum(axis=1), is_noise.sum(axis=1)


def _in_passband(
    spectra: np.ndarray, in_bands: np.ndarray, count: float, shape: np.ndarray, least: np.ndarray
) -> float:
    """The noise within a receiver's filter, as a multiple of `shape`, or 0 if none shows.

    Such a filter leaves far less noise at the edges. It is wide and flat, and what it passes
    is Gaussian where no source points.
    """
    levels, dimensions = _lowest_levels(in_bands := _whitened(in_bands, shape), count)
    level = np.quantile(levels, 1 - FILTER_SHARE / 2)
    is_flat = np.abs(np.log(levels / level)) < 0.1 + 2.5 / count**0.5
    edges = levels[levels < level / 2]
    is_twofold = np.sum(is_flat & (dimensions > 1)) >= FEWEST_CELLS
    # Beside two wide signals lies the noise, which is flat. A filter's edges slope, or are empty.
    low, high = np.quantile(edges, [0.1, 0.6]) if len(edges) else (1, 1)
    is_sloped = high > 2 * low or low < 2 * _level(least / shape)
    if is_flat.mean() < FILTER_SHARE or not (is_twofold or is_sloped):
        return 0
    weakest = np.linalg.eigh(in_bands)[1][:, :, 0].conj() / shape**0.5
    weakest *= np.exp(-1j * np.angle(weakest @ weakest[is_flat][0].conj()))[:, None]
    weights = np.repeat(weakest.T[:, None], stft.BINS // stft.BANDS, axis=2).astype(np.complex64)
    passed = stft.synthesise(kernels.apply_beams(weights, spectra[:, :64]), is_flat)
    return level * (abs(kurtosis(passed)) < max(0.1, 10 / passed.size**0.5))


def _over_the_spectrum(observed: Observed, least: np.ndarray, is_full: bool) -> np.ndarray:
    in_bands, count = observed.covariances()[0], stft.independent(observed.spectra)
    if (width := int(FEWEST_VALUES / count) | 1) > 1:
        in_bands, count = uniform_filter1d(in_bands, width, axis=0, mode="wrap"), count * width
    unshared = _unshared(in_bands, count)
    in_bands = in_bands + np.diag(least)
    powers = diagonal(in_bands)
    if unshared[np.argsort(_level(powers))[: stft.BANDS // 4]].sum() >= FEWEST_CELLS:
        floor = _plateau(powers[unshared], 0.25, count)
        # Where the skirts of two signals cross, their sum may look like noise.
        levels, _ = _lowest_levels(_whitened(in_bands[::4], floor), count)
        floor *= min(1.15 * np.quantile(levels, 0.25), 1)
    else:
        floor = _under_signals(in_bands, count)
    residues = 1 / diagonal(np.linalg.inv(in_bands))
    is_raised = np.mean(_level(residues) > 1.25 * _level(floor)) > FILTER_SHARE
    if not is_raised or is_full or len(floor) == 1:
        return floor
    # Beyond the filter there may be nothing, which does not show how the antennas compare.
    heard = unshared & (_level(powers) > _level(residues).max() / 100)
    shape = (
        _plateau(powers[heard], 0.9, count) if heard.sum() >= FEWEST_CELLS else np.ones_like(floor)
    )
    passband = shape * _in_passband(observed.spectra, in_bands, count, shape, least)
    return passband if _level(passband) > _level(floor) else floor


def _by_waveforms(samples: np.ndarray, noise: np.ndarray, is_full: bool) -> float:
    """The share of that power which is noise, where sources may fill every band and antenna.

    No signal has more Fisher information than its noise would have alone.
    """
    some = samples[:, :: samples.shape[1] // ICA_SAMPLES] / noise[:, None] ** 0.5
    values, vectors = np.linalg.eigh(some @ some.conj().T / some.shape[1])
    whitener = vectors.conj().T / values.clip(1e-3)[:, None] ** 0.5
    weights = kernels.separate((whitener @ some).astype(np.complex64), 1)[0] @ whitener
    informations = np.array([envelope(source)[1] for source in weights @ some])
    bounds = 1 / (informations * np.sum(np.abs(weights) ** 2, axis=1) + 1e-30)
    is_less = bounds.min() < 0.7 * min(values[0], 1)  # a filter leaves less in each sample
    if is_less and informations[bounds.argmin()] > 10:
        return bounds.min() / 2  # a constant envelope shows the half of the noise that is in phase
    is_hidden = is_less or (is_full and values[0] < NOISE_MARGIN < values[-1] / 2)
    return HIDDEN if is_hidden else 1


def noise_powers(samples: np.ndarray, observed: Observed, is_full: bool) -> np.ndarray:
    """From the bands or the moments that hold only noise, whichever are quieter.

    `is_full` says that there are as many sources as antennas, so none is spare to show the noise.
    """
    in_bands, count = observed.covariances()[0], stft.independent(observed.spectra)
    loudest = diagonal(in_bands).max(axis=0)
    least = np.maximum(loudest, loudest.max() / DYNAMIC_RANGE + 1e-12) / DYNAMIC_RANGE
    noise = _over_the_spectrum(observed, least, is_full)
    # The moments average a filter's edges in, so they must be clearly quieter.
    if (brief := _between_bursts(samples)) is not None and np.any(brief < 0.4 * noise):
        return brief + least
    if len(noise) == 1 or samples.shape[1] < ICA_SAMPLES:
        return noise
    levels, dimensions = _lowest_levels(_whitened(in_bands[::4], noise), max(count, FEWEST_VALUES))
    is_twofold = np.sum((dimensions > 1) & (levels < 2)) >= FEWEST_CELLS
    return noise if is_twofold else noise * _by_waveforms(samples, noise, is_full) + least
