"""Sliding sums."""

import numpy as np


def window_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Of each run of `length` along the last axis."""
    running = np.cumsum(values, axis=-1, dtype=np.result_type(values, float))
    sums = running[..., length - 1 :].copy()
    sums[..., 1:] -= running[..., :-length]
    return sums
