"""Tells a weak signal from the receivers' own noise, which differs from antenna to antenna."""

import numpy as np

PART = 32  # vectors, over which even a fast channel holds still
SIGNIFICANCE = 8.0  # standard deviations
LEAST_EXCESS = 0.6  # over what chance gives; real noise is never quite independent


def antennas_correlate(values: np.ndarray) -> bool:
    """Of (n_rx, count) vectors. It needs no fit, so it holds as low as a coded link does.

    Interference correlates too.
    """
    parts = values[:8, : values.shape[1] // PART * PART].reshape(len(values[:8]), -1, PART)
    unit = (parts / (np.linalg.norm(parts, axis=2, keepdims=True) + 1e-30)).swapaxes(0, 1)
    pairs = np.abs(np.triu(unit @ unit.conj().swapaxes(1, 2), 1)) ** 2
    count = np.count_nonzero(pairs)
    if not count:
        return False
    excess = PART * pairs.sum() / count - 1
    return bool(excess > max(SIGNIFICANCE / np.sqrt(count), LEAST_EXCESS))
