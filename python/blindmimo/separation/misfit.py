"""Tests of whether a fit explains its spectra."""

from typing import NamedTuple

import numpy as np

from ..native import kernels
from .algebra import adjoint, diagonal, noise_limit
from .mixing import Fit
from .stft import SLICES

SIGNIFICANT = 3  # times what chance gives, in a mean over a dozen or more score tests
GROUPS = 16  # of bands, in which a channel is tested


class Misfit(NamedTuple):
    """Each is under 1 if there is no sign of it."""

    unexplained: float  # power that no source accounts for
    in_frequency: float  # a channel that differs from band to band
    in_time: float

    def is_within(self, other: "Misfit") -> bool:
        """A real radio never fits exactly, so what counts is whether the fit has got worse."""
        limits = np.maximum(2 * np.array(other), 1)
        if other.unexplained < 1:  # any power that appears is then a new source
            limits[0] = 1
        return bool(np.all(self <= limits))


def misfit(fit: Fit) -> Misfit:
    """Rao's score test for a channel of its own in each slice, and in each group of bands."""
    slices, bands, size, _ = fit.beams.shape
    # Only the cells with most power in all need their eigenvalues.
    excess = np.einsum("tfxy,tfyx->tf", fit.inverse, fit.covariances).real
    worst = np.unravel_index(np.argsort(excess, axis=None)[-8:], excess.shape)
    whitener = np.linalg.cholesky(fit.inverse[worst])
    largest = np.linalg.eigvalsh(adjoint(whitener) @ fit.covariances[worst] @ whitener).max()
    unexplained = largest / noise_limit(size, fit.count)
    if slices > 1 or size == 1:  # its cells are too small to test any further
        return Misfit(unexplained, 0, 0)
    slices = min(SLICES, len(fit.observed.times))
    sliced = fit.observed.covariances(slices, bands)
    scores, levels = kernels.channel_scores(fit.channels, fit.powers, sliced)
    rows = fit.beams[0].swapaxes(-1, -2)
    across = fit.inverse[0, :, None] * fit.totals[0, ..., None, None]
    across = across - rows[..., None] * rows.conj()[..., None, :]
    variances = across * ((fit.powers / fit.totals)[0, ..., None, None] ** 2 * slices / fit.count)
    by_source = variances.swapaxes(0, 1).reshape(len(rows[0]), bands, -1)
    in_slices = (levels.transpose(2, 0, 1) @ by_source).swapaxes(0, 1)

    def statistic(scores: np.ndarray, variances: np.ndarray) -> float:
        scale = diagonal(variances).sum(axis=-1)[..., None, None]
        loaded = variances + (1e-9 * scale + 1e-30) * np.eye(size)
        values = np.sum(scores.conj() * np.linalg.solve(loaded, scores[..., None])[..., 0], -1).real
        tests = np.broadcast_to(scale[..., 0, 0] > 0, values.shape).sum(axis=0) * (size - 1)
        return float(np.max(values.sum(axis=0) / (SIGNIFICANT * tests + 10)))

    def grouped(values: np.ndarray) -> np.ndarray:
        return values.reshape(GROUPS, -1, *values.shape[1:]).sum(axis=1)

    return Misfit(
        unexplained,
        statistic(grouped(scores.sum(axis=0)), grouped(variances) * slices),
        statistic(scores.sum(axis=1), in_slices.reshape(slices, -1, size, size)),
    )
