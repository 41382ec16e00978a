"""Real samples as I/Q: the analytic signal, which has their positive frequencies."""

from collections.abc import Iterable, Iterator

import numpy as np

REACH = 255  # samples on each side; the image is 60 dB down from 0.5% of the rate on


def analytic(padded: np.ndarray) -> np.ndarray:
    """From (rows, count + 2 REACH) to (rows, count), whose real part is the input."""
    from scipy.signal import oaconvolve  # slow to import

    if padded.shape[1] <= 2 * REACH:
        return np.zeros((len(padded), 0), np.complex64)
    lags = np.arange(-REACH, REACH + 1)
    taps = np.kaiser(len(lags), 7) * (lags % 2) * 2 / (np.pi * np.where(lags, lags, 1))
    quadrature = oaconvolve(padded, taps[None].astype(np.float32), "valid", axes=1)
    return np.asarray(padded[:, REACH:-REACH] + 1j * quadrature, np.complex64)


def analytic_chunks(
    chunks: Iterable[tuple[np.ndarray, bool]], rows: int
) -> Iterator[tuple[np.ndarray, bool]]:
    """For `Capture.chunks`. Every sample keeps its place."""
    held = edge = np.zeros((rows, REACH), np.float32)
    for samples, ends in chunks:
        held = np.hstack([held, samples, *[edge] * ends])
        yield analytic(held), ends
        held = edge if ends else held[:, -2 * REACH :]
