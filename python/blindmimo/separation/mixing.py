"""The channels of the steady sources, and what they make of some spectra.

In each cell of time and frequency the covariance is I + sum of power * channel channel^H.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from . import stft
from .algebra import adjoint, diagonal
from .stft import Observed

LONGEST_DELAY = 8  # samples, each way
FASTEST_DOPPLER = 8e-5  # cycles a sample
SMOOTHED_VALUES = 100  # over which a power is estimated, at the least
FADING = 2048  # samples over which a moving source's level is measured
PASSBAND = 0.7  # of a source's best Wiener gain, down to which its stream's filter is flat


class Paths(NamedTuple):
    """The terms that a channel is the sum of, each with a delay and a Doppler shift."""

    delays: np.ndarray
    dopplers: np.ndarray
    variances: np.ndarray  # that are expected of them
    frames: int | None  # to a slice of time in which the channel is taken as flat and still
    bands: int

    def at(self, times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """(times, frequencies, paths), where an axis along which nothing varies has one entry."""
        times = times if self.dopplers.any() else times[:1]
        frequencies = frequencies if self.delays.any() else frequencies[:1]
        cycles = times[:, None, None] * self.dopplers - frequencies[:, None] * self.delays
        return np.exp(2j * np.pi * cycles)


STILL = Paths(np.zeros(1), np.zeros(1), np.ones(1), None, stft.BANDS)
_DELAYS = np.arange(-LONGEST_DELAY, LONGEST_DELAY + 1.0)
ECHOES = Paths(_DELAYS, 0 * _DELAYS, np.exp(-np.abs(_DELAYS) / 1.5) / 2, None, stft.BINS)


def moving(span: float) -> Paths:
    """The shifts lie closer than that many samples resolve, or the ends would have to meet."""
    spacing = 1 / (span + 2 / FASTEST_DOPPLER)
    count = int(FASTEST_DOPPLER / spacing)
    dopplers = np.arange(-count, count + 1) * spacing
    variances = np.exp(-8 * np.abs(dopplers) / FASTEST_DOPPLER)
    return Paths(0 * dopplers, dopplers, variances / variances.sum(), 2, 16)


def to_level(channels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log of the filter that gives each channel one norm, and the least turn in phase.

    The channels are (bins, antennas, sources), and the weights and the answer (bins, sources).
    """
    a = np.fft.fftshift(channels, 0)
    turns = np.cumsum(np.angle(np.sum(a * np.roll(a, 1, 0).conj(), axis=1)), axis=0)
    logs = np.fft.ifftshift(np.log(np.linalg.norm(a, axis=1) + 1e-30) + 1j * turns, 0)
    return np.average(logs, axis=0, weights=weights + 1e-12) - logs


@dataclass(frozen=True)
class Mixing:
    paths: Paths
    gains: np.ndarray  # (sources, paths, antennas)
    support: np.ndarray  # (sources, stft.BANDS): where each may have power

    @staticmethod
    def of(directions: np.ndarray, paths: Paths = STILL) -> "Mixing":
        """From (sources, antennas), with no variation yet."""
        gains = directions[:, None] * (paths.dopplers.any() * paths.variances)[:, None]
        if not gains.any():
            gains[:, len(paths.delays) // 2] = directions
        return Mixing(paths, gains, np.ones((len(directions), stft.BANDS), bool)).scaled(1)

    def scaled(self, antenna_gains: np.ndarray | float) -> "Mixing":
        """For antennas with those gains. Each source's channel gets a norm of 1."""
        gains = self.gains * antenna_gains + 1e-100
        return replace(self, gains=gains / np.linalg.norm(gains, axis=(1, 2), keepdims=True))

    def only(self, sources: np.ndarray) -> "Mixing":
        return Mixing(self.paths, self.gains[sources], self.support[sources])

    def channels(self, times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """(times, frequencies, antennas, sources), with axes as in `Paths.at`."""
        return np.ascontiguousarray(
            np.tensordot(self.paths.at(times, frequencies), self.gains.T, (2, 1))
        )


class Fit:
    """A mixing with its sources' powers. Arrays begin with the axes (slices, bands)."""

    def __init__(self, mixing: Mixing, observed: Observed) -> None:
        self.mixing, self.observed = mixing, observed
        frames, bands = len(observed.times), mixing.paths.bands
        slices = max(frames // (mixing.paths.frames or frames), 1)
        edges = np.arange(slices + 1) * frames // slices
        self.times = np.add.reduceat(observed.times, edges[:-1]) / np.diff(edges)
        self.count = stft.independent(observed.spectra, slices, bands)
        self.covariances = observed.covariances(slices, bands)
        self.channels = mixing.channels(self.times, stft.frequencies(bands))
        support = mixing.support[:, np.arange(bands) * stft.BANDS // bands].T
        self._estimate_powers(support)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """Over neighbours, where the cells are small."""
        size, axis = int(SMOOTHED_VALUES / self.count) | 1, int(len(self.times) == 1)
        if size == 1:
            return values
        return uniform_filter1d(values, size, axis, mode="wrap" if axis else "reflect")

    def _estimate_powers(self, support: np.ndarray) -> None:
        """From zero forcing, which is what huge powers give, towards the likeliest."""
        antennas, sources = self.channels.shape[2:]
        powers = 10 * diagonal(self.covariances).sum(axis=-1)[..., None] * support
        for _ in range(2 if sources <= antennas else 8):
            *_, totals, likelier = kernels.cell_beams(self.channels, powers, self.covariances)
            noises, powers = totals - powers, self.smooth(likelier).clip(0) * support
        chance = 3 / max(self.count, SMOOTHED_VALUES / 2) ** 0.5
        self.powers = powers * (powers > chance * noises)
        # `beams` are MVDR, a column for each source, and `totals` the powers out of them.
        self.inverse, self.beams, self.totals, _ = kernels.cell_beams(
            self.channels, self.powers, self.covariances
        )

    @cached_property
    def model(self) -> np.ndarray:
        a = self.channels
        return np.eye(a.shape[2]) + (a * self.powers[..., None, :]) @ adjoint(a)

    @cached_property
    def passbands(self) -> np.ndarray:
        """The gain of each source's filter, which shuts out the bands where it has no power."""
        wiener = np.mean(self.powers / self.totals, axis=0)
        return np.minimum(wiener / (PASSBAND * wiener.max(axis=0) + 1e-30), 1)[None]

    def unit_sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Their waveforms at unit power, however they fade, and the gains that this took."""
        levels = np.mean(self.totals * self.passbands**2, axis=1, keepdims=True)
        if frames := self.mixing.paths.frames:
            levels = uniform_filter1d(levels, FADING // stft.STEP // frames | 1, axis=0)
        gains = self.passbands / np.sqrt(levels + 1e-3 * levels.mean(axis=0) + 1e-30)
        return self.unmix(self.observed, gains), gains

    def unmix(self, observed: Observed, gains: np.ndarray) -> np.ndarray:
        """Each source's samples, with its gain in each cell."""
        weights = (self.beams.conj() * gains[..., None, :]).astype(np.complex64)
        weights = weights.transpose(3, 2, 0, 1).reshape(-1, *weights.shape[:2])
        if len(self.times) > 1:
            after = np.searchsorted(self.times, observed.times).clip(1, len(self.times) - 1)
            share = (observed.times - self.times[after - 1]) / np.diff(self.times)[after - 1]
            share = share.clip(-1, 2).astype(np.float32)[:, None]
            weights = weights[:, after - 1] * (1 - share) + weights[:, after] * share
        weights = np.repeat(weights, stft.BINS // weights.shape[2], axis=2)
        return kernels.synthesise_beams(weights, observed.spectra)
