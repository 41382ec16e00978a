"""Differential coding: each symbol's quadrant (for PAM, its sign) counts from the last one's.

It takes care of sign and quarter turns, but not of the streams' order.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..modulation import get_modulation


def differential_encode(symbols: ArrayLike, modulation: Any) -> np.ndarray:
    """(..., n_tx, k) as (..., n_tx, k + 1): each block begins with a symbol to count from."""
    grid, data = get_modulation(modulation), checks.matrices("symbols", symbols, "n_tx, k")
    quadrants = grid.quadrant(data)
    before = (np.cumsum(quadrants, axis=-1) - quadrants) % len(grid.turns)
    start = np.full((*data.shape[:-1], 1), grid.points[-1])
    return np.concatenate([start, data * grid.turns[before]], axis=-1)


def differential_decode(symbols: ArrayLike, modulation: Any) -> np.ndarray:
    """The inverse of `differential_encode`, however each stream of each block has been turned."""
    grid, data = get_modulation(modulation), checks.matrices("symbols", symbols, "n_tx, k")
    return data[..., 1:] * grid.turns[grid.quadrant(data[..., :-1])].conj()
