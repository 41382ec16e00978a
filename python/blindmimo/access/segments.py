"""Cuts the window where its spatial covariance changes, which is where a sender comes or goes."""

from typing import NamedTuple

import numpy as np

from ..native import kernels

LOUD = 2  # times the power of the quietest segment, which is no longer noise
STEADY_CELLS = 12


class Segments(NamedTuple):
    edges: np.ndarray  # in cells, from 0 to the window's end
    occupied: np.ndarray  # for each segment, whether it differs from white Gaussian noise
    levels: np.ndarray  # each one's mean power

    @property
    def noise(self) -> float:
        """Its power, or 0 if there is no quiet segment to measure it in."""
        quiet = ~self.occupied & (self.levels > 0)
        return float(self.levels[quiet][np.diff(self.edges)[quiet].argmax()]) if quiet.any() else 0


def find_segments(samples: np.ndarray, phases: int, cell: int) -> Segments:
    """Of (n_rx, count) samples, in cells of `cell` symbols."""
    edges, occupied, levels = kernels.find_segments(samples, phases, cell)
    return Segments(edges, occupied | (levels > LOUD * levels.min()), levels)


def is_steady(samples: np.ndarray, phases: int) -> bool:
    """Whether there is a signal, and no sender comes or goes away from its ends."""
    if (cell := samples.shape[1] // phases // STEADY_CELLS) < max(2 * len(samples), 8):
        return bool(samples.any())  # too few symbols to tell
    found = find_segments(samples, phases, cell)
    return bool(found.occupied[0]) and len(found.occupied) == 1
