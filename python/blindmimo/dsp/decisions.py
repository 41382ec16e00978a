"""One stream against its constellation."""

from functools import lru_cache

import numpy as np

from ..constellations import Constellation
from ..native import kernels

HARD = 1e-5  # a noise variance at which soft decisions are hard ones


@lru_cache(maxsize=32)
def as_points(c: Constellation) -> kernels.Points:
    levels = c.half_step * np.arange(1 - c.levels, c.levels, 2)
    points = c.points.astype(complex).tolist()
    return kernels.Points(points, levels.tolist(), not c.is_complex, c.tilt, c.half_step)


def squared_error(z: np.ndarray, radians: np.ndarray, c: Constellation) -> float:
    """The mean, from the nearest points at the carrier's phase."""
    return kernels.soft_decisions(z, radians, HARD, as_points(c)).noise
