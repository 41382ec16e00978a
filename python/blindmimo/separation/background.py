"""What is always there in a band: the noise and the steady sources. Bursts rise above it."""

from typing import NamedTuple

import numpy as np

from .algebra import NOISE_MARGIN, adjoint, noise_limit

CELL = 32  # samples
SEED_SHARES = 0.2, 0.02  # of the cells: the quietest, from which the search starts
RISE = 3  # by which a steady source may grow from one round of the search to the next
FLUCTUATION = 8  # how far over its mean a steady source's power may go and be no burst
MOST_ROUNDS = 20


class Background(NamedTuple):
    quiet: np.ndarray  # for each cell, whether it holds nothing else
    powers: np.ndarray  # over the noise, along each of the axes, and 0 for noise alone
    axes: np.ndarray
    floor: float  # the power along the two quietest axes, which is 1 if it is the noise

    def whitener(self, allowance: float = FLUCTUATION) -> np.ndarray:
        return adjoint(self.axes) / np.sqrt(1 + allowance * self.powers)[:, None]

    def whiten(self, samples: np.ndarray) -> np.ndarray:
        """Steady sources come out well under the noise."""
        return self.whitener().astype(np.complex64) @ samples if self.powers.any() else samples

    def energies(self, cells: np.ndarray, allowance: float) -> np.ndarray:
        whitener = self.whitener(allowance)
        weights = (whitener.conj().T @ whitener).ravel().view(float)
        return cells.reshape(len(cells), -1).view(float) @ weights

    def exceeded(self, cells: np.ndarray, allowance: float, deviations: float) -> np.ndarray:
        size = len(self.powers)
        limit = NOISE_MARGIN**0.5 * (size + deviations * (size / CELL) ** 0.5)
        return self.energies(cells, allowance) > limit


def _of_cells(cells: np.ndarray, quiet: np.ndarray) -> Background:
    sums = quiet.astype(float) @ cells.reshape(len(cells), -1).view(float)
    mean = sums.view(complex).reshape(cells.shape[1:]) / quiet.sum()
    values, axes = np.linalg.eigh(mean)
    is_source = values > noise_limit(len(values), CELL * quiet.sum())
    axes = axes if is_source.any() else np.eye(len(axes), dtype=complex)
    return Background(quiet, (values - 1) * is_source, axes, float(values[:2].max()))


def find_background(cells: np.ndarray, known: np.ndarray | None = None) -> Background:
    """Atkinson's forward search: from the quietest cells, take in all that are like them.

    A source that swells and fades is taken in step by step, where a burst's edge is too steep.
    `known` are cells to start from as well.
    """
    seeds = np.ones(len(cells), bool)
    for share in SEED_SHARES:  # measured against the last, so that no strong source hides a burst
        energies = _of_cells(cells, seeds).energies(cells, 1)
        seeds = energies <= np.partition(energies, count := int(share * len(cells)))[count]
    background = _of_cells(cells, seeds if known is None else seeds | known)
    for _ in range(MOST_ROUNDS):
        quiet = background.quiet | ~background.exceeded(cells, RISE, 3)
        is_settled = quiet.sum() < 1.002 * background.quiet.sum()
        background = _of_cells(cells, quiet)
        if is_settled:
            break
    return background
