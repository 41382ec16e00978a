"""A separated stream's CFO and phase, without decisions."""

import numpy as np

from ..constellations import Constellation
from ..native import kernels
from ..native.results import SpectralLine
from .decisions import squared_error

CELL = 8  # symbols, over which phase noise that can be followed at all stays under a radian


def viterbi_viterbi(
    z: np.ndarray, c: Constellation, widest: float = 0.5, weights: np.ndarray | float = 1
) -> SpectralLine:
    """The carrier of unit-power `z`, from its M-th power, up to the constellation's symmetry.

    The CFO is sought within `widest` cycles a symbol. With 0, the phase is constant.
    """
    order, line, time = c.harmonic, c.line(z) * weights, np.arange(len(z))
    if widest:
        rate, clarity, cycles = kernels.follow_line(line, CELL, min(widest * order, 0.5))
    else:
        rate, clarity, cycles = 0, 0, np.full(len(z), np.angle(line.sum()) / (2 * np.pi))
    if order == c.symmetry:
        return SpectralLine(rate / order, clarity, cycles / order)
    # APSK's line repeats more often than its points do, in frequency and in phase.
    steps = np.arange(order // c.symmetry) - order // c.symmetry // 2
    choices = (
        SpectralLine((rate + alias) / order, clarity, (cycles + alias * time + step) / order)
        for alias in (steps if widest * order > 0.5 else [0])
        for step in steps
    )
    return min(choices, key=lambda each: squared_error(z, 2 * np.pi * each.cycles, c))
