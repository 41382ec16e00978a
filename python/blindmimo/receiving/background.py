"""What a receiver hears between bursts: its noise, and any steady interference."""

import numpy as np

from ..equalizing.fir import gram
from ..frontend.vectors import power_of

LONGEST = 2048  # vectors that are measured
DEVIATIONS = 4  # of Gaussian noise, by which a measure may be off
DRIFT = 0.08  # of the level, for a receiver's gain; a signal that weak does not decode
LOADING = 1e-4  # of the mean power, for antennas that are dead


class Background:
    """Whitened by it, more of the same has the same power, and the same spread of that.

    Another direction widens the spread, and a constellation in the place of noise narrows it.
    """

    def __init__(self, values: np.ndarray) -> None:
        values = values[:, -LONGEST:].astype(np.result_type(values, float))
        covariance, self._count = gram(values), values.shape[1]
        covariance += (LOADING * covariance.trace() / len(values) + 1e-100) * np.eye(len(values))
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        # Of the gamma distribution that each vector's power has in Gaussian noise.
        self._shape = len(values) / (1 if np.iscomplexobj(values) else 2)
        self._level, self._spread = self._measure(values)

    def _measure(self, values: np.ndarray) -> tuple[float, float]:
        powers = power_of(self._whitener @ values)
        level = powers.sum() / len(powers) + 1e-100
        return level, powers @ powers / len(powers) / level**2 - 1

    def explains(self, values: np.ndarray) -> bool:
        """It speaks only for about as many vectors as it had: more may show a signal in it."""
        if (values := values[:, -LONGEST:]).shape[1] > 1.5 * self._count:
            return False
        level, spread = self._measure(values)
        chance = DEVIATIONS * ((1 / self._count + 1 / values.shape[1]) / self._shape) ** 0.5
        is_level = abs(level / self._level - 1) < DRIFT + chance
        return (
            is_level
            and abs(spread - self._spread)
            < chance * (2 + 2 / self._shape) ** 0.5 / self._shape**0.5
        )
