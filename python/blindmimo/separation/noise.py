"""Each antenna's noise power: beside the signals, within a receiver's filter, between bursts, or
failing all that, from the sources' waveforms."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from . import noise_cells as cells
from . import stft
from .algebra import ICA_SAMPLES, NOISE_MARGIN, diagonal, unmixer
from .contrasts import envelope
from .stft import Observed

BANDS = 64
FEWEST_VALUES = 200  # in a band, or it is widened
MOMENT = 64  # samples, to fit between the bursts of a crowded channel
FEWEST_CELLS = 3
DYNAMIC_RANGE = 1e6  # from the loudest band down, as far as sums in single precision are right
FILTER_SHARE = 0.42  # of the spectrum, which a filter passes at the least: half, less its edges
NARROWEST = 0.06  # of the spectrum, for a filter in which several antennas show the same noise
HIDDEN = 0.01  # of the weakest source, for noise of which nothing shows


def _is_gaussian(samples: np.ndarray) -> bool:
    powers = np.abs(samples).astype(float) ** 2
    excess = np.mean(powers**2) / (np.mean(powers) ** 2 + 1e-200) - 2
    return bool(abs(excess) < max(0.1, 10 / powers.size**0.5))


class _Spectrum:
    def __init__(self, observed: Observed) -> None:
        self._spectra, size = observed.spectra, len(observed.spectra)
        bands = observed.covariances()[0].reshape(BANDS, -1, size, size).mean(axis=1)
        self.count = stft.independent(observed.spectra, 1, BANDS)
        if (width := int(FEWEST_VALUES / self.count) | 1) > 1:
            bands, self.count = uniform_filter1d(bands, width, 0, mode="wrap"), self.count * width
        loudest = diagonal(bands).max(axis=0)
        self.least = np.maximum(loudest, loudest.max() / DYNAMIC_RANGE + 1e-12) / DYNAMIC_RANGE
        self._unshared = cells.unshared(bands, self.count)
        self._bands = bands + np.diag(self.least)

    def lowest(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return cells.lowest_eigenvalues(cells.whitened(self._bands, noise), self.count)

    def floor(self) -> np.ndarray:
        quietest = np.argsort(cells.level(diagonal(self._bands)))[: BANDS // 4]
        if self._unshared[quietest].sum() < FEWEST_CELLS:
            return cells.under_signals(self._bands, self.count)
        return cells.plateau(self._bands[self._unshared], 0.25, self.count)

    def could_hold(self, noise: np.ndarray) -> bool:
        """Whether that much noise lies under nearly all bands. Signals may correlate as little."""
        return bool(np.mean(self.lowest(noise)[0] > 0.7) > 0.9)

    def in_passband(self) -> np.ndarray | None:
        """A filter is wide and flat, and what it passes is Gaussian where no source points."""
        # Beyond it there may be nothing, which does not show how the antennas compare.
        levels = cells.level(diagonal(self._bands))
        heard = self._unshared & (levels > self.lowest(np.ones_like(self.least))[0].max() / 100)
        shape = np.ones_like(self.least)
        if heard.sum() >= FEWEST_CELLS:
            shape = cells.plateau(self._bands[heard], 0.9, self.count)
        levels, is_several = self.lowest(shape)
        # Sources are seldom as alike as noise is, so a filter that shows it may be narrow.
        is_top = cells.is_level_with(levels, 1 - NARROWEST / 2, self.count)
        share = NARROWEST if np.mean(is_top & is_several) >= NARROWEST else FILTER_SHARE
        is_flat = cells.is_level_with(levels, 1 - share / 2, self.count)
        edges = levels[levels < (passed := levels[is_flat].mean()) / 2]
        # Beside wide signals lies the noise, which is flat. A filter's edges slope, or are empty.
        low, high = np.quantile(edges, [0.1, 0.6]) if len(edges) else (passed, passed)
        is_filter = high > 2 * low or low < 2 * cells.level(self.least / shape)
        is_noise = np.sum(is_flat & is_several) >= FEWEST_CELLS
        is_wide = is_flat.mean() >= FILTER_SHARE
        if is_flat.mean() < share or not (is_filter or (is_noise and is_wide)):
            return None
        weakest = np.linalg.eigh(cells.whitened(self._bands, shape))[1][:, :, 0].conj() / shape**0.5
        weakest *= np.exp(-1j * np.angle(weakest @ weakest[is_flat][0].conj()))[:, None]
        weights = np.repeat(weakest.T[:, None] * is_flat, stft.BINS // BANDS, axis=2)
        samples = kernels.synthesise_beams(weights.astype(np.complex64), self._spectra[:, :64])
        return shape * passed if _is_gaussian(samples) else None


def _between_bursts(samples: np.ndarray) -> np.ndarray | None:
    moments = samples[:, : samples.shape[1] // MOMENT * MOMENT].reshape(len(samples), -1, MOMENT)
    powers = kernels.band_powers(moments, 1)[:, 0]
    quieter = np.flatnonzero(powers < 0.7 * powers.mean())
    if len(quieter) < max(FEWEST_CELLS, len(powers) / 10):
        return None
    some = moments[:, quieter[:: len(quieter) // 256 + 1]].reshape(len(samples), -1)
    covariances = stft.cell_covariances(some, MOMENT)
    unshared = cells.unshared(covariances, MOMENT)
    is_enough = unshared.sum() >= max(FEWEST_CELLS, len(unshared) / 20)
    return cells.plateau(covariances[unshared], 0.25, MOMENT) if is_enough else None


def _by_waveforms(samples: np.ndarray, noise: np.ndarray, is_full: bool) -> float:
    """The share of that power which is noise, where sources may fill every band and antenna.

    No signal has more Fisher information than its noise would have alone.
    """
    some = samples[:, :: samples.shape[1] // ICA_SAMPLES] / noise[:, None] ** 0.5
    values, vectors = np.linalg.eigh(some @ some.conj().T / some.shape[1])
    whitener = vectors.conj().T / values.clip(1e-3)[:, None] ** 0.5
    weights = unmixer(whitener @ some) @ whitener
    informations = np.array([envelope(source)[1] for source in weights @ some])
    bounds = 1 / (informations * np.sum(np.abs(weights) ** 2, axis=1) + 1e-30)
    is_less = bounds.min() < 0.7 * min(values[0], 1)  # a filter leaves less in each sample
    if is_less and informations[bounds.argmin()] > 10:
        return bounds.min() / 2  # a constant envelope shows the half of the noise that is in phase
    is_hidden = is_less or (is_full and values[0] < NOISE_MARGIN < values[-1] / 2)
    return HIDDEN if is_hidden else 1


def noise_powers(samples: np.ndarray, observed: Observed, is_full: bool) -> np.ndarray:
    """`is_full` says that there are as many sources as antennas, so none is spare."""
    spectrum = _Spectrum(observed)
    brief = _between_bursts(samples)
    if brief is not None and spectrum.could_hold(brief := brief + spectrum.least):
        return brief
    levels, is_several = spectrum.lowest(noise := spectrum.floor())
    is_seen = np.sum(is_several & (levels < 2)) >= FEWEST_CELLS
    lower, upper = np.sort(levels)[[BANDS // 4, -int(NARROWEST * BANDS)]]
    # Where the skirts of two signals cross, their sum looks like noise.
    noise = noise * min(1.15 * lower, 1)
    if upper > 1.25 * min(lower, 1) and not is_full and len(noise) > 1:
        passband = spectrum.in_passband()
        noise = noise if passband is None else passband
    # The moments average a filter's edges in, so they must be clearly quieter.
    if brief is not None and np.any(brief < 2 * noise):
        return brief if np.any(brief < 0.4 * noise) else noise
    if is_seen or len(noise) == 1 or samples.shape[1] < ICA_SAMPLES:
        return noise
    return noise * _by_waveforms(samples, noise, is_full) + spectrum.least
