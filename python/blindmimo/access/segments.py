"""Cuts the window where its spatial covariance changes, which is where a sender comes or goes."""

import numpy as np

from ..native import kernels
from ..native.results import Segments

LOUD = 2  # times the power of the quietest segment, which is no longer noise
STEADY_CELLS = 12  # in a block, so that a change is seen if a quarter of it lies on each side


def noise_power(segments: Segments) -> float:
    """Or 0, if there is no quiet segment to measure it in."""
    quiet, sizes = ~segments.occupied & (segments.levels > 0), np.diff(segments.edges)
    return float(segments.levels[quiet][sizes[quiet].argmax()]) if quiet.any() else 0


def find_segments(samples: np.ndarray, phases: int, cell: int) -> Segments:
    """Of (n_rx, count) samples, in cells of `cell` symbols."""
    edges, occupied, levels = kernels.find_segments(samples, phases, cell)
    return Segments(edges, occupied | (levels > LOUD * levels.min()), levels)


def between_silences(found: Segments, first: int, cells: int) -> Segments:
    """Those that were found from the cell `first` on, among `cells` that are otherwise empty."""
    edges = found.edges + first
    pads = int(first > 0), int(edges[-1] < cells)
    if not any(pads):
        return found
    edges = np.pad(edges, pads, constant_values=(0, cells))
    return Segments(edges, np.pad(found.occupied, pads), np.pad(found.levels, pads))


def is_steady(samples: np.ndarray, phases: int) -> bool:
    """Whether there is a signal, and no sender comes or goes away from its ends."""
    if (cell := samples.shape[1] // phases // STEADY_CELLS) < max(2 * len(samples), 8):
        return bool(samples.any())  # too few symbols to tell
    found = find_segments(samples, phases, cell)
    return bool(found.occupied[0]) and len(found.occupied) == 1
