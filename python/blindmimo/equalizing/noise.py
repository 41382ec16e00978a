"""Noise and interference as a vector autoregression, which a short FIR filter whitens.

The filter nulls a jammer in space and notches a tone in frequency.
"""

import numpy as np

from .fir import delayed, gram, padded

MOST_COEFFICIENTS = 48  # that predict one row
LONGEST = 9
LOADING = 0.1  # of the thermal noise; the matched filter leaves none outside its passband
FLOOR = 1e-5  # of the input's power, which is about 1


class NoiseModel:
    """Gathers the residual's space-time covariance, and fits the whitening filter to it.

    Attributes:
        taps: (rows, rows, length) of the whitening filter.
        has_tones: whether most of the noise can be predicted from its past.
    """

    def __init__(self, rows: int, phases: int) -> None:
        self._rows, self._phases = rows, phases
        self._length = min(MOST_COEFFICIENTS // rows + 1, LONGEST)
        self._sum = np.zeros((rows * self._length,) * 2, complex)
        self._count, self.has_tones = 0.0, False
        self.taps = np.eye(rows, dtype=np.complex64)[:, :, None]

    def add(self, residual: np.ndarray, memory: float = 0.0) -> None:
        """`memory` is the share of what was gathered before that is kept."""
        stacked = delayed(residual, self._length)
        self._sum = memory * self._sum + gram(stacked)
        self._count = memory * self._count + stacked.shape[1]

    @property
    def spatial(self) -> np.ndarray:
        """The covariance between antennas."""
        step = self._length * self._phases
        return self._sum[::step, ::step] / self._count

    def fit(self) -> None:
        """Chooses the order by Akaike's criterion."""
        rows, length = self._rows, self._length
        by_delay = np.arange(rows * length).reshape(rows, length).T.ravel()
        covariance = self._sum[np.ix_(by_delay, by_delay)] / self._count
        thermal = np.linalg.eigvalsh(self.spatial)[0]
        floor = FLOOR * max(covariance.diagonal().real.max(), 1)
        covariance += (LOADING * max(thermal, 0) + floor) * np.eye(len(covariance))
        # Each block of the Cholesky factor's diagonal holds one order's prediction error.
        errors = 2 * np.log(np.linalg.cholesky(covariance).diagonal().real)
        penalty = 2 * rows**2 * np.arange(length) / self._count
        used = 1 + int(np.argmin(errors.reshape(length, rows).sum(axis=1) + penalty))
        size = rows * used
        first = np.linalg.solve(covariance[:size, :size], np.eye(size, rows)).conj().T
        innovations = np.linalg.inv(first[:, :rows]).trace().real
        self.has_tones = bool(covariance[:rows, :rows].trace().real > 2 * innovations)
        taps = np.linalg.solve(np.linalg.cholesky(first[:, :rows]), first)
        self.taps = np.ascontiguousarray(
            taps.reshape(rows, used, rows).swapaxes(1, 2), np.complex64
        )

    def whiten(self, samples: np.ndarray) -> np.ndarray:
        """(rows, count), of the same length."""
        length = self.taps.shape[2]
        return self.taps.reshape(self._rows, -1) @ delayed(padded(samples, length - 1, 0), length)

    def whiten_taps(self, taps: np.ndarray) -> np.ndarray:
        """A channel followed by the filter. It grows at its late end."""
        longer = padded(taps, 0, self.taps.shape[2] - 1)
        return self.whiten(longer.reshape(self._rows, -1)).reshape(longer.shape)
