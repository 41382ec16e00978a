"""Differential coding: each symbol's sector (for QAM, its quadrant) counts from the last one's.

It takes care of each stream's rotation, but not of the streams' order.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..constellations import Constellation
from ..modulation import get_modulation


def _encode(c: Constellation, data: np.ndarray) -> np.ndarray:
    sectors = c.sectors[c.nearest(data)]
    before = (np.cumsum(sectors, axis=-1) - sectors) % c.symmetry
    start = np.full((*data.shape[:-1], 1), c.corner)
    return np.concatenate([start, data * c.rotations[before]], axis=-1)


def _decode(c: Constellation, data: np.ndarray) -> np.ndarray:
    indices = c.nearest(data[..., :-1])
    # A point at the origin shows no sector, so the last one that did is carried over it.
    shows = (c.rotated[-1] != np.arange(len(c.points)))[indices]
    latest = np.maximum.accumulate(shows * np.arange(indices.shape[-1]), axis=-1)
    sectors = np.take_along_axis(c.sectors[indices], latest, axis=-1)
    return data[..., 1:] * c.rotations[sectors].conj()


def differential_encode(symbols: ArrayLike, modulation: Any) -> np.ndarray:
    """(..., n_tx, k) as (..., n_tx, k + 1): each block begins with a symbol to count from."""
    sent = get_modulation(modulation)
    return sent.map_streams(_encode, checks.matrices("symbols", symbols, "n_tx, k"))


def differential_decode(symbols: ArrayLike, modulation: Any) -> np.ndarray:
    """The inverse of `differential_encode`, however each stream of each block has been rotated."""
    sent = get_modulation(modulation)
    return sent.map_streams(_decode, checks.matrices("symbols", symbols, "n_tx, k"))
