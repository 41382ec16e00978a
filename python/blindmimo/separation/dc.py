"""A radio's DC offset, which is no source and must not use up an antenna."""

import numpy as np

from ..native import kernels
from .mixing import Fit

CELL = 64  # samples
OUTSIDE = 0.01  # of the offset's power; the sources' channels are known better than that


def dc_offsets(samples: np.ndarray) -> np.ndarray:
    """(antennas, 1). Quiet cells weigh most, or the bursts' own mean would show in their gaps."""
    cells = samples[:, : samples.shape[1] // CELL * CELL].reshape(len(samples), -1, CELL)
    means = cells @ np.full(CELL, 1 / CELL, np.complex64)
    powers = kernels.band_powers(cells, 1)[:, 0]
    variances = np.maximum(
        powers - np.sum(np.abs(means) ** 2, axis=0), 1e-6 * powers.mean() + 1e-30
    )
    weights = 1 / variances.astype(float)
    return (means @ weights / weights.sum()).astype(np.complex64)[:, None]


def may_be_carriers(offsets: np.ndarray, fit: Fit) -> bool:
    """Whether the sources at 0 Hz could have made them. The offsets are for unit noise."""
    channels = fit.channels[len(fit.channels) // 2, 0][:, fit.passbands[0, [0, -1]].any(axis=0)]
    outside = offsets - channels @ np.linalg.lstsq(channels, offsets, rcond=None)[0]
    return np.vdot(outside, outside).real < OUTSIDE * np.vdot(offsets, offsets).real
