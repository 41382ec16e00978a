"""A stream's phase, which the equaliser keeps in radians."""

import numpy as np

from ..constellations import Constellation
from ..dsp.carrier import viterbi_viterbi
from ..dsp.decisions import squared_error


def slope(phase: np.ndarray) -> float:
    """For each symbol."""
    return float(phase.item(-1) - phase.item(0)) / (len(phase) - 1)


def carrier_radians(z: np.ndarray, c: Constellation, drift: bool) -> np.ndarray:
    return 2 * np.pi * viterbi_viterbi(z, c, 0.5 if drift else 0).cycles


def without_slips(z: np.ndarray, radians: np.ndarray, c: Constellation, drift: bool) -> np.ndarray:
    """`radians`, which were found on a noisier output, or new ones if they fit `z` better.

    APSK's line comes from its outer ring. A phase that has slipped by a step of that ring fits
    all but the inner points, so no small correction leads back from it.
    """
    if c.harmonic == c.symmetry:
        return radians
    return min(radians, carrier_radians(z, c, drift), key=lambda each: squared_error(z, each, c))
