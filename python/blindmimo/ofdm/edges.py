"""When each transmitter's symbols really change, from the samples between the FFT windows.

The subcarriers show a delay only up to a symmetry, and with any cyclic shift added. The instant
at which one symbol gives way to the next has neither doubt.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from .answer import Answer

PAIRS = 8  # of symbols, which place an edge to half a sample beside an equally strong signal


class Gaps(NamedTuple):
    """What the FFT windows of a frame leave out."""

    samples: np.ndarray  # (n_rx, symbols, prefix), just before each window
    delay: float  # the channel's mean delay after a window's start, as the prefixes show it


def edge_delays(
    answer: Answer, gaps: np.ndarray, symbols: np.ndarray, cycles: np.ndarray
) -> np.ndarray | None:
    """Each transmitter's mean delay after a window's start, in samples. None if no pair shows it.

    `symbols` are those that were decided, and `cycles` each subcarrier's frequency.
    """
    later = symbols[1:][np.diff(symbols) == 1][-PAIRS:]
    if not len(later):
        return None
    prefix = gaps.shape[2]

    def waves(symbols: np.ndarray, first: int) -> np.ndarray:
        """(prefix, n_tx, n_rx * pairs), from `first` samples after a window's start."""
        parts = answer.received(symbols).swapaxes(1, 2).astype(np.complex64)
        turns = phasors_of_cycles(np.outer(first + np.arange(prefix), cycles))
        return (turns @ parts.reshape(len(parts), -1)).reshape(prefix, parts.shape[1], -1)

    # Each sample is a share of every transmitter's last symbol, and the rest of its next.
    old, new = waves(later - 1, 0), waves(later, -prefix)
    change, rest = old - new, gaps[:, later].reshape(-1, prefix).T - new.sum(axis=1)
    gram = (change.conj() @ change.swapaxes(1, 2)).real.astype(float)
    gram += (1e-6 * gram.max() + 1e-30) * np.eye(gram.shape[1])
    shares = np.linalg.solve(gram, (change.conj() @ rest[..., None]).real)
    return shares[..., 0].sum(axis=0)
