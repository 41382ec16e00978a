"""What rotating or mirroring a symbol does to its LLRs."""

import numpy as np

from ..constellations import Constellation


def rotate_llrs(c: Constellation, llrs: np.ndarray, rotation: int) -> np.ndarray:
    """(..., bits) LLRs of symbols, as those of the symbols times ``c.rotations[rotation]``."""
    return move_llrs(c, llrs, c.rotated[rotation])


def move_llrs(c: Constellation, llrs: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The same for any mapping: `indices` holds the index that each point moves to."""
    before = 2 * c.label_bits.astype(np.float32) - 1
    after = before[indices]
    agreement = before.T @ after / len(before)
    if np.all(np.abs(agreement).max(axis=0) == 1):  # as on a Gray grid: bits only move and invert
        return llrs[..., np.abs(agreement).argmax(axis=0)] * agreement.sum(axis=0)
    # Otherwise the bits are taken as independent, which gives each point a max-log metric.
    flat, size = llrs.reshape(-1, c.bits), (1 << 20) // len(before)
    result = np.empty(flat.shape, np.float32)
    for at in range(0, len(flat), size):
        metrics = before @ flat[at : at + size].T / 2
        for bit, is_one in enumerate(after.T > 0):
            result[at : at + size, bit] = metrics[is_one].max(axis=0) - metrics[~is_one].max(axis=0)
    return result.reshape(llrs.shape)
