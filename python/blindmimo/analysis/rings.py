"""APSK's ring ratios, which DVB-S2 changes with the code rate."""

import numpy as np

from ..constellations import Constellation, with_ring_ratios
from ..modulation import Modulation

SAME_RATIO = 0.02  # three times the error that a trial's symbols leave at 25 dB


def _fitted(own: Constellation, values: np.ndarray) -> Constellation:
    """Each ring's radius is the mean of the values nearest to it, along their points."""
    if not own.ring_ratios:
        return own
    nearest = own.points[own.nearest(values)]
    rings = np.unique(np.abs(nearest).round(6), return_inverse=True)[1]
    radii = np.bincount(rings, (values * np.exp(-1j * np.angle(nearest))).real) / np.bincount(rings)
    ratios = (radii[1:] / radii[0]).round(2)
    is_sound = len(ratios) == len(own.ring_ratios) and np.all(np.diff(ratios, prepend=1) > 0)
    if not is_sound or np.allclose(ratios, own.ring_ratios, SAME_RATIO):
        return own
    return with_ring_ratios(own, ratios.tolist())


def with_fitted_rings(modulation: Modulation, streams: np.ndarray) -> Modulation:
    """From (n_tx, count) equalised symbols. Other constellations stay as they are."""
    groups = modulation.groups(len(streams)).items()
    fitted = {own: _fitted(own, streams[rows].ravel()) for own, rows in groups}
    return Modulation(tuple(fitted[own] for own in modulation.constellations))
