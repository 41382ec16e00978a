"""The emission detector: which bands are in use, what is steady in each, and its bursts."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from . import stft
from .algebra import squared_cosines
from .background import CELL, FLUCTUATION, Background, find_background
from .bands import occupied_bands
from .bursts import Burst, find_bursts

MOST_DECIMATION = 32
CORE_SHARE = 0.97  # of the bursts' power, whose bandwidth says how many samples are independent
ONE_SENDER = 0.995  # squared cosine between the channels of its bursts
STEADY_SHARE, STEADY_SAMPLES = 0.2, 4096  # that one sender's bursts must fill to count as steady


class Band(NamedTuple):
    mask: np.ndarray  # over stft.BANDS
    background: Background
    cell: int  # samples of the input in each of the background's cells
    bursts: list[Burst]  # in samples of the input, with channels for `background.whitener()`
    step: int  # samples of the input to an independent one of those bursts

    def channels(self) -> np.ndarray:
        """(bursts, antennas), at the antennas, for unit noise in the band."""
        colour = self.background.axes * np.sqrt(1 + FLUCTUATION * self.background.powers)
        return np.array([burst.channel for burst in self.bursts]) @ colour.T


def band_samples(
    samples: np.ndarray, spectra: np.ndarray, mask: np.ndarray, step: int
) -> np.ndarray:
    """Every `step`th sample of that band alone, with unit noise. The band must fit that rate."""
    if mask.all():
        return samples
    return stft.synthesise(spectra, mask / mask.mean() ** 0.5, step)[
        :, : -(-samples.shape[1] // step)
    ]


def _decimation(mask: np.ndarray) -> int:
    """The most at which no two of its frequencies alias."""
    step = MOST_DECIMATION
    while mask.reshape(step, -1).sum(axis=0).max() > 1:
        step //= 2
    return step


def _core_step(white: np.ndarray, quiet: np.ndarray) -> int:
    busy = np.flatnonzero(~quiet)
    cells = white[:, : len(quiet) * CELL].reshape(len(white), -1, CELL)
    some = cells[:, busy[:: len(busy) // 256 + 1]] * np.hanning(CELL)
    powers = np.sort(np.mean(np.abs(np.fft.fft(some)) ** 2, axis=(0, 1)))[::-1]
    powers -= min(powers[-1], np.sum(np.hanning(CELL) ** 2))
    return max(CELL // (1 + np.searchsorted(np.cumsum(powers), CORE_SHARE * powers.sum())), 1)


def _bursts_in(
    mask: np.ndarray, samples: np.ndarray, step: int, cells: np.ndarray, background: Background
) -> Band:
    if background.quiet.all() or not background.exceeded(cells, FLUCTUATION, 6).any():
        return Band(mask, background, CELL * step, [], step)
    white = background.whiten(samples)
    more = _core_step(white, background.quiet)
    found = find_bursts(np.ascontiguousarray(white[:, ::more]))
    bursts = [
        Burst(start * step * more, end * step * more, channel) for start, end, channel in found
    ]
    return Band(mask, background, CELL * step, bursts, step * more)


def _of_regular_senders(band: Band, count: int) -> np.ndarray:
    """The cells that hold bursts of senders who are on so much that they count as steady.

    A fit to all of a sender's bursts is far more exact than one to each.
    """
    channels = band.channels()
    lengths = np.array([burst.end - burst.start for burst in band.bursts])
    alike = squared_cosines(channels, channels) > ONE_SENDER
    is_regular = alike @ lengths > max(STEADY_SHARE * count, STEADY_SAMPLES)
    cells = np.zeros((2, len(band.background.quiet)), bool)
    if np.sum(is_regular / alike.sum(axis=1)) < channels.shape[1] + 0.5:  # an antenna for each
        for burst, kind in zip(band.bursts, is_regular, strict=True):
            cells[int(kind), burst.start // band.cell : burst.end // band.cell + 1] = True
    return cells[1] & ~cells[0]


def detect(samples: np.ndarray, spectra: np.ndarray) -> list[Band]:
    """The samples and their spectra have unit noise."""
    bands, count = [], samples.shape[1]
    for mask in occupied_bands(stft.Observed(spectra).inner().spectra):
        step = _decimation(mask)
        while count < 8 * CELL * step and step > 1:
            step //= 2
        own = band_samples(samples, spectra, mask, step)
        cells = stft.cell_covariances(own, CELL)
        band = _bursts_in(mask, own, step, cells, find_background(cells))
        if band.bursts and (known := _of_regular_senders(band, count)).any():
            band = _bursts_in(mask, own, step, cells, find_background(cells, known))
        bands.append(band)
    return bands


def between_bursts(bands: list[Band], count: int) -> np.ndarray:
    """The samples in which no burst shares a band with a steady source."""
    is_free = np.ones(count, bool)
    for band in bands:
        if band.bursts and band.background.powers.any():
            busy = np.repeat(maximum_filter1d(~band.background.quiet, 3), band.cell)
            is_free[: len(busy)] &= ~busy[:count]
    return is_free
