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
LIKE_NOISE = 0.1  # from the kurtosis of noise, which is 2
CARRIER_WIDTH = 1 / 64  # of the band; it follows a drift, but not speech
CARRIER_BINS = 8  # that hold a tone, behind a Hann window
BARE = 0.99  # of the power in the carrier; AM that is 15% deep has less
CARRIER_SHARE = 0.25  # of the power; on-off keying has half, and a mixer leaks far less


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


def is_am(excerpt: Excerpt, band: Occupied) -> bool:
    """Whether the band holds sidebands in phase with a strong carrier, as on-off keying does."""
    from scipy.signal import hilbert  # slow to import

    row = strongest_rows(excerpt.samples[:, excerpt.burst], 1)
    row = row if np.iscomplexobj(row) else hilbert(row)
    line = Occupied(
        int(power(np.fft.fft(row)).argmax()) / row.size, band.width * CARRIER_WIDTH, 0, 0
    )
    carrier = in_band(row, line, notch=False)
    sidebands = (row - carrier) * np.exp(-1j * np.angle(carrier))
    own = in_band(row - carrier, band, notch=False) * np.exp(-1j * np.angle(carrier))
    is_strong = power(carrier).sum() > CARRIER_SHARE * (power(carrier).sum() + power(own).sum())
    return bool(is_strong and np.sum(own * sidebands).real > power(own).sum() / 2)


def character(excerpt: Excerpt, band: Occupied) -> str:
    row = _beam(excerpt, band)
    if len(row) * band.width < FEWEST_VALUES:
        return "it is too short to tell more"
    spectrum = np.sort(power(np.fft.fft(row * np.hanning(len(row)))))
    if spectrum[-CARRIER_BINS:].sum() > (BARE - 1 / max(band.over_noise, 5)) * spectrum.sum():
        return "it is an unmodulated tone"
    if is_am(excerpt, band):
        return "it is a carrier whose amplitude varies, as with AM or on-off keying"
    if is_constant(excerpt, band):
        return "its envelope is constant, as that of FM or FSK is"
    if abs((kurtosis := _kurtosis(row)) - 2) < LIKE_NOISE:
        return "its envelope is like that of noise"
    if kurtosis > 2:
        return "its envelope varies more than that of noise, as that of audio or of pulses does"
    return "its envelope is steadier than that of noise"
