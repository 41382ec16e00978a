"""Tells a digital signal from noise, without decoding it.

Constellations have less kurtosis than Gaussian noise, and echoes only dilute that. Linear
prediction first takes out tones, which would pass too.
"""

import numpy as np

from ..blas import one_blas_thread
from ..frontend.vectors import power_of
from .fir import delayed, gram, least_squares

PART = 128  # vectors that are scaled together, so that fading and clicks do little
MOST_ANTENNAS = 6  # more would add only noise, which dilutes the kurtosis
SIGNIFICANCE = 4.0  # standard deviations


@one_blas_thread()
def is_modulated(values: np.ndarray) -> bool:
    """Mardia's test on the innovations of (n_rx, count) vectors."""
    values = values[:MOST_ANTENNAS]
    order = max(4 // len(values), 2)
    parts = (values.shape[1] - order) // PART
    if parts < 2 or not (peak := np.abs(values).max()):
        return False
    stacked = delayed(values[:, : parts * PART + order] / peak, order + 1)
    present = np.arange(len(stacked)) % (order + 1) == 0
    now, past = stacked[present], stacked[~present]
    innovations = now - least_squares(now, past, 3e-6 * power_of(stacked).sum() + 1e-9) @ past
    strengths, directions = np.linalg.eigh(gram(innovations))
    keep = strengths > 1e-4 * strengths[-1]
    if not keep.any():
        return False
    energy = power_of((directions[:, keep] / np.sqrt(strengths[keep])).conj().T @ innovations)
    energy = energy.reshape(parts, PART).astype(float)
    # Over Gaussian noise the energy has a gamma distribution of this shape.
    shape = keep.sum() / (1 if np.iscomplexobj(values) else 2)
    ratio = np.mean(energy**2, axis=1) / (energy.mean(axis=1) ** 2 + 1e-30)
    expected = (1 + 1 / shape) * PART * shape / (PART * shape + 1)
    scores = (ratio - expected) / np.sqrt(2 * (shape + 1) / shape**3 / PART)
    return bool(np.minimum(scores, 3)[ratio > 0.5].sum() < -SIGNIFICANCE * np.sqrt(parts))
