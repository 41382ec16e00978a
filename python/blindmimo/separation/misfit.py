"""Tests of whether a fit explains its spectra."""

from typing import NamedTuple

import numpy as np

from .algebra import adjoint, diagonal, noise_limit
from .mixing import Fit

SIGNIFICANT = 3  # times what chance gives, in a mean over a dozen or more score tests
SLICES, GROUPS = 8, 16  # of time and of bands, in which a channel is tested


class Misfit(NamedTuple):
    """Each is under 1 if there is no sign of it."""

    unexplained: float  # power that no source accounts for
    in_frequency: float  # a channel that differs from band to band
    in_time: float

    def is_within(self, other: "Misfit") -> bool:
        """A real radio never fits exactly, so what counts is whether the fit has got worse."""
        return all(
            now <= max(1, 2 * then * (then > 1)) for now, then in zip(self, other, strict=True)
        )


def misfit(fit: Fit) -> Misfit:
    """Rao's score test for a channel of its own in each slice, and in each group of bands."""
    size, (slices, bands) = fit.model.shape[-1], fit.model.shape[:2]
    excess = fit.whitener @ fit.covariances @ adjoint(fit.whitener)
    unexplained = np.linalg.eigvalsh(excess).max() / noise_limit(size, fit.count)
    if slices > 1 or size == 1:  # its cells are too small to test any further
        return Misfit(unexplained, 0, 0)
    slices = min(SLICES, len(fit.observed.times))
    beams, weights = fit.beams[0], (fit.powers / fit.totals)[0]  # (bands, ...)
    heard = fit.observed.covariances(slices, bands) @ beams
    own = np.sum(beams.conj() * heard, axis=-2, keepdims=True)
    # The sources' powers may change from slice to slice, and no beam nulls the others fully.
    leaks = adjoint(fit.channels) @ beams * (1 - np.eye(beams.shape[-1]))
    heard -= fit.channels @ ((own - fit.totals[..., None, :]).swapaxes(-1, -2) * leaks)
    heard -= fit.channels * np.sum(beams.conj() * heard, axis=-2, keepdims=True)
    scores = (fit.inverse @ heard * weights[:, None]).swapaxes(-1, -2)
    rows = beams.swapaxes(-1, -2)
    across = fit.inverse[0, :, None] * fit.totals[0, ..., None, None]
    across = across - rows[..., None] * rows.conj()[..., None, :]
    variances = across * weights[..., None, None] ** 2 * slices / fit.count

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
        statistic(scores.sum(axis=1), np.einsum("tfk,fkxy->tkxy", own[:, :, 0].real / fit.totals, variances)),
    )
