"""Divides the spectrum into the bands in which bursts are looked for, each by itself."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..native import kernels
from . import stft
from .algebra import noise_limit, runs

SKIRT_LEVEL, SKIRT_REACH = 3, 12  # times the noise, and bands from its signal
STEADY = 1.5  # times the noise, which a band with a steady source seldom falls below
VALLEY_DB = 10  # between neighbouring channels
GROUPS = 32, 8, 1  # of bands, in which each frame's power is measured


def valleys(powers: np.ndarray, depth_db: float) -> list[int]:
    """The bands that lie that far below a peak on each side. The spectrum is a circle."""
    from scipy.signal import find_peaks  # slow to import

    lowest = int(powers.argmin())
    levels = 10 * np.log10(np.roll(powers, -lowest).clip(1))
    dips = find_peaks(-levels, prominence=depth_db)[0]
    return sorted((np.append(dips, 0) + lowest) % len(powers))


def channels(powers: np.ndarray, occupied: np.ndarray) -> Iterator[np.ndarray]:
    """The indices of each run of occupied bands, cut at the valleys. The noise has unit power."""
    cuts = valleys(powers, VALLEY_DB)
    for start, end in pairwise([*cuts, cuts[0] + len(powers)]):
        own = np.arange(start, end) % len(powers)
        yield from (own[first:last] for first, last in runs(occupied[own]))


class _Profile(NamedTuple):
    powers: np.ndarray  # of a band, in each frame
    is_masked: bool  # by a steady source, so that only its flanks were measured


def _profile(powers: np.ndarray) -> _Profile:
    """From (frames, bands). Bursts that pass under a steady source show best beside its peak."""
    whole, mean = powers.mean(axis=1), powers.mean(axis=0)
    if np.partition(whole, len(whole) // 10)[len(whole) // 10] < STEADY:
        return _Profile(whole, False)
    return _Profile(powers[:, mean <= np.sort(mean)[len(mean) // 3]].mean(axis=1), True)


def _are_one_signal(first: _Profile, second: _Profile) -> bool:
    """By their powers in time. A sidelobe rises and falls with its signal, as far as the noise
    shows, and the tones of wide FSK do so exactly."""
    a, b = (each - each.mean() for each in np.log1p([first.powers, second.powers]))
    is_sidelobe = not 0.1 < first.powers.max() / second.powers.max() < 10
    least = 0.7 if is_sidelobe or first.is_masked or second.is_masked else 0.97
    return bool(a @ b > least * np.linalg.norm(a) * np.linalg.norm(b))


def _ever_loud(powers: np.ndarray, antennas: int) -> np.ndarray:
    """The bands that rise above the noise in some frame, alone or with their neighbours."""
    frames, is_loud = len(powers), np.zeros(stft.BANDS, bool)
    for groups in GROUPS:
        width = powers.shape[1] // groups
        powers = (powers.reshape(-1, width) @ np.full(width, 1 / width, np.float32)).reshape(
            frames, groups
        )
        loud = powers > noise_limit(1, antennas * stft.STEP / groups / 2)
        is_loud |= np.repeat(loud.any(axis=0), stft.BANDS // groups)
        # What has been seen, or is always there, must not make a wider group loud.
        usual = np.sort(powers[::8], axis=0)[len(powers[::8]) // 2].clip(1)
        powers = np.where(loud, 1, powers / usual)
    return is_loud


def _with_skirts(bands: list[np.ndarray], mean: np.ndarray) -> list[np.ndarray]:
    """A strong signal's skirt sinks into the noise in patches, which are not signals."""
    joined: list[np.ndarray] = []
    for band in sorted(bands, key=lambda band: -mean[band].max()):
        near = maximum_filter1d(band, 2 * SKIRT_REACH + 1, mode="wrap")
        stronger = (other for other in joined if mean[other].max() > 30 * mean[band].max())
        owner = next((other for other in stronger if (other & near).any()), None)
        if owner is not None and mean[band].max() < SKIRT_LEVEL:
            owner |= band
        else:
            joined.append(band)
    return joined


def occupied_bands(spectra: np.ndarray) -> list[np.ndarray]:
    """A mask over stft.BANDS for each. The spectra have unit noise."""
    antennas, frames, _ = spectra.shape
    powers = kernels.band_powers(spectra, stft.BANDS) / antennas
    mean = powers.mean(axis=0)
    is_steady = mean > noise_limit(1, antennas * stft.independent(spectra))
    is_brief = _ever_loud(powers, antennas)
    occupied = maximum_filter1d(is_steady | is_brief, 3, mode="wrap")
    bands, profile = list[np.ndarray](), _Profile(np.zeros(frames), False)
    for own in channels(mean, occupied):
        if not is_brief[own].any():  # it is too weak to hold bursts
            continue
        band = np.zeros(stft.BANDS, bool)
        band[own] = True
        before, profile = profile, _profile(powers[:, band])
        if bands and _are_one_signal(before, profile):
            bands[-1] |= band
        else:
            bands.append(band)
    bands = _with_skirts(bands, mean)
    # One wide band gains too little from a filter to pay for it.
    is_whole = not bands or (len(bands) == 1 and bands[0].mean() > 0.5)
    return [np.ones(stft.BANDS, bool)] if is_whole else bands
