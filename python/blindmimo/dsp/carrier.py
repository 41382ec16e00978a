"""A separated stream's CFO and phase, without decisions."""

import numpy as np

from ..constellations import Constellation
from ..native import kernels
from ..native.results import SpectralLine


def viterbi_viterbi(z: np.ndarray, c: Constellation, widest: float = 0.5) -> SpectralLine:
    """The carrier of unit-power `z`, from its M-th power, up to the constellation's symmetry.

    The CFO is sought within `widest` cycles a symbol. With 0, the phase is constant.
    """
    return kernels.viterbi_viterbi(z / c.unit, c.for_kernels, widest)
