"""What a band's envelope says about a signal that is none of ours."""

import numpy as np

from ..frontend.vectors import power
from .bands import Occupied
from .cyclic_prefix import in_band
from .overview import Excerpt, strongest_rows

FEWEST_VALUES = 200  # independent ones, which give a kurtosis to about 0.1
# A constant envelope has a kurtosis of 1, and up to 1.04 behind a filter as wide as its band.
# PSK with a root-raised-cosine pulse has at least 1.1, whatever the roll-off.
CONSTANT = 1.07
CARRIER_BINS = 8  # that hold a tone, behind a Hann window
BARE = 0.99  # of the power in the carrier; AM that is 15% deep has less


def _beam(excerpt: Excerpt, band: Occupied) -> np.ndarray:
    return strongest_rows(in_band(excerpt.samples[:, excerpt.burst], band, notch=False), 1)[0]


def _kurtosis(row: np.ndarray) -> float:
    energy = power(row).astype(float) + 1e-30
    return float(np.mean(energy**2) / energy.mean() ** 2)


def is_constant(excerpt: Excerpt, band: Occupied) -> bool:
    """Whether noise accounts for all of the envelope's ripple, by the M2M4 estimator's moments."""
    row, signal_share = _beam(excerpt, band), 1 - 1 / max(band.over_noise, 2)
    is_long = len(row) * band.width >= FEWEST_VALUES
    return is_long and 2 - (2 - _kurtosis(row)) / signal_share**2 < CONSTANT


def character(excerpt: Excerpt, band: Occupied) -> str:
    row = _beam(excerpt, band)
    if len(row) * band.width < FEWEST_VALUES:
        return "it is too short to tell more"
    spectrum = np.sort(power(np.fft.fft(row * np.hanning(len(row)))))
    if (share := spectrum[-CARRIER_BINS:].sum() / spectrum.sum()) > 0.5:
        is_bare = share + 1 / band.over_noise > BARE
        return "it is an unmodulated tone" if is_bare else "it is a carrier with sidebands, as AM is"
    if is_constant(excerpt, band):
        return "its envelope is constant, as that of FM or FSK is"
    if abs((kurtosis := _kurtosis(row)) - 2) < 0.1:
        return "its envelope is like that of noise"
    if kurtosis > 2:
        return "its envelope varies more than that of noise, as that of audio or of pulses does"
    return "its envelope is steadier than that of noise"
