"""A channel estimate from known symbols."""

from typing import Any

import numpy as np

from .. import checks
from ..model import Model


class PilotEstimator:
    """Least squares, from the (n_tx, length) pilots with which the transmitters open a block."""

    def __init__(self, pilots: Any, model: Model) -> None:
        self._pilots = np.atleast_2d(pilots)
        self._pilots = checks.matrices("pilots", self._pilots, "n_tx, length").astype(complex)
        if self._pilots.shape[:-1] != (model.n_tx,) or not np.isfinite(self._pilots).all():
            raise ValueError(
                f"pilots must be finite, with a row for each of {model.n_tx} transmitters; "
                f"got the shape {self._pilots.shape}"
            )
        if not model.complex_samples:
            if self._pilots.imag.any():
                raise ValueError('the pilots are complex: set dtype="complex"')
            self._pilots = self._pilots.real
        if np.linalg.matrix_rank(self._pilots) < model.n_tx:
            raise ValueError(
                "these pilots cannot tell the transmitters apart: give each a row that is "
                f"independent of the others, which takes at least {model.n_tx} pilots"
            )
        self._inverse = np.linalg.pinv(self._pilots)
        self.length = self._pilots.shape[1]
        self.measures_noise = self.length > model.n_tx

    def estimate(self, samples: np.ndarray) -> tuple[np.ndarray, float | None]:
        """The channel from (n_rx, length) samples, and the noise if there are pilots to spare."""
        channel = samples @ self._inverse
        if not self.measures_noise:
            return channel, None
        residual = np.sum(np.abs(samples - channel @ self._pilots) ** 2)
        return channel, float(residual / (samples.size - channel.size))
