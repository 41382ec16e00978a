"""Error counting that forgives only what no blind receiver can know."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..labelling import best_labelling
from ..model import as_streams
from ..modulation import Modulation, get_modulation


def relabelled(decoded: np.ndarray, sent: np.ndarray, modulation: Modulation) -> np.ndarray:
    """(blocks, n_tx, k) point indices, each block in the order and rotations that suit `sent`."""
    best, blocks = np.empty_like(decoded), np.arange(len(sent))[:, None]
    for c, group in modulation.groups(sent.shape[1]).items():
        ours, theirs = decoded[:, group], sent[:, group]
        matches = np.zeros((len(sent), len(group), c.symmetry, len(group)), int)
        for rotation, table in enumerate(c.rotated):
            for stream, rotated in enumerate(table[ours].swapaxes(0, 1)):
                matches[:, stream, rotation] = np.count_nonzero(rotated[:, None] == theirs, axis=2)
        order, rotations = best_labelling(matches)
        best[:, group] = c.rotated[rotations[..., None], ours[blocks, order]]
    return best


def delayed(decoded: np.ndarray, sent: np.ndarray, modulation: Modulation, most: int) -> np.ndarray:
    """`sent`, with each stream of each block as late as it shows in `decoded`, by up to `most`.

    Both are (blocks, n_tx, k) point indices, and the blocks follow one another.
    """
    blocks, n_tx, length = sent.shape
    streams, ours = as_streams(sent), modulation.symbols(decoded).conj()
    best, highest = sent.copy(), np.zeros((blocks, n_tx))
    for delay in range(min(most, streams.shape[1] - 1) + 1):
        late = np.roll(streams, delay, axis=1).reshape(n_tx, blocks, length).swapaxes(0, 1)
        match = np.abs(modulation.symbols(late) @ ours.swapaxes(1, 2)).max(axis=2)
        best[match > highest], highest = late[match > highest], np.maximum(match, highest)
    return best


def count_errors(
    decoded: np.ndarray, sent: np.ndarray, modulation: Modulation, forgive: bool = True
) -> np.ndarray:
    """Wrong symbols in each block of (blocks, n_tx, k) point indices."""
    ours = relabelled(decoded, sent, modulation) if forgive else decoded
    return np.count_nonzero(ours != sent, axis=(1, 2))


def symbol_error_rate(
    decoded: ArrayLike, sent: ArrayLike, modulation: Any, *, forgive: bool = True
) -> np.ndarray:
    """The share of wrong symbols in each block.

    Args:
        decoded: (..., n_tx, k). Values are first rounded to the constellation.
        sent: the same shape.
        forgive: give each block its best order among streams of one constellation, and each stream
            its best rotation of those that leave its constellation as it is.
            Turn this off for a receiver that knows the channel.

    Returns:
        (...). The mean is the error rate of the run.
    """
    sent_as = get_modulation(modulation)
    ours = checks.matrices("decoded", decoded, "n_tx, k")
    theirs = checks.matrices("sent", sent, "n_tx, k")
    if ours.shape != theirs.shape or not ours.size:
        raise ValueError(
            f"decoded and sent must have one shape, not empty; got {ours.shape} and {theirs.shape}"
        )
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise ValueError("decoded and sent must hold no NaN or infinity")
    *lead, n_tx, length = ours.shape
    ours, theirs = (sent_as.nearest(x).reshape(-1, n_tx, length) for x in (ours, theirs))
    return (count_errors(ours, theirs, sent_as, forgive) / (n_tx * length)).reshape(lead)[()]
