"""Error counting that forgives only what no blind receiver can know."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .. import checks
from ..modulation import Modulation, get_modulation


def count_errors(
    decoded: np.ndarray, sent: np.ndarray, modulation: Modulation, forgive: bool = True
) -> np.ndarray:
    """Wrong symbols in each block of (blocks, n_tx, k) point indices."""
    if not forgive:
        return np.count_nonzero(decoded != sent, axis=(1, 2))
    blocks, n_tx, length = sent.shape
    matches = np.zeros((blocks, n_tx, n_tx), int)
    for turn in modulation.turns:
        turned = modulation.nearest(turn * modulation.points)[decoded]
        for stream in range(n_tx):
            same = np.count_nonzero(turned[:, stream, None] == sent, axis=2)
            matches[:, stream] = np.maximum(matches[:, stream], same)
    right = [table[linear_sum_assignment(table, maximize=True)].sum() for table in matches]
    return n_tx * length - np.array(right, int)


def symbol_error_rate(
    decoded: ArrayLike, sent: ArrayLike, modulation: str, *, forgive: bool = True
) -> np.ndarray:
    """The share of wrong symbols in each block.

    Args:
        decoded: (..., n_tx, k). Values are first rounded to the constellation.
        sent: the same shape.
        forgive: give each block its best order of streams, and each stream its best sign (for
            QAM, multiple of 90 degrees). Turn this off for a receiver that knows the channel.

    Returns:
        (...). The mean is the error rate of the run.
    """
    grid = get_modulation(modulation)
    ours = checks.matrices("decoded", decoded, "n_tx, k")
    theirs = checks.matrices("sent", sent, "n_tx, k")
    if ours.shape != theirs.shape or not ours.size:
        raise ValueError(
            f"decoded and sent must have one shape, not empty; got {ours.shape} and {theirs.shape}"
        )
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise ValueError("decoded and sent must hold no NaN or infinity")
    *lead, n_tx, length = ours.shape
    ours, theirs = (grid.nearest(x).reshape(-1, n_tx, length) for x in (ours, theirs))
    return (count_errors(ours, theirs, grid, forgive) / (n_tx * length)).reshape(lead)[()]
