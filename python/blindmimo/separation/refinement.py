"""Refines the channels by Gauss-Newton steps.

Each statistic that a wrong channel would disturb is an equation, weighted by its variance: the
covariance in each cell, and the correlation of the antennas with each source's contrasts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..native import kernels
from . import stft
from .algebra import adjoint
from .contrasts import contrasts
from .mixing import Fit, Mixing, to_level

LONGEST_STEP = 0.5  # of the change in a source's whitened channel, beyond which it is not linear
SETTLED = 0.015  # of the same; the next step would be far smaller
HOLD = 0.07  # for each value, the weight with which a source's own filter is held


class Equations(NamedTuple):
    """In each cell, measured = direct change + mirrored conj(change), with unit variance."""

    direct: np.ndarray  # (slices, bands, equations, sources * antennas)
    mirrored: np.ndarray
    measured: np.ndarray  # (slices, bands, equations, 1)


class _Whitened:
    """A fit's occupied bands, where its model's covariance is the identity."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.cells = cells = slice(None), np.flatnonzero(fit.powers.any(axis=(0, 2)))
        self.white = adjoint(np.linalg.cholesky(fit.inverse[cells]))
        self.channels = np.broadcast_to(fit.channels, fit.beams.shape)[cells]
        self.b = b = (self.white @ self.channels).swapaxes(-1, -2)  # (..., source, antenna)
        own = b[..., None] * b.conj()[..., None, :] * fit.totals[cells][..., None, None]
        self.across = np.eye(b.shape[-1]) - own  # leaves out what a source's power would explain
        self.changes = self.across @ self.white[:, :, None]  # (..., source, antenna, change)
        scaled = b.conj() * fit.powers[cells][..., None]
        direct = np.einsum("tfkxz,tfky->tfxykz", self.changes, scaled)
        self.direct = direct.reshape(*direct.shape[:4], -1)  # of each entry of the covariance
        self.mirrored = self.direct.conj().swapaxes(2, 3)

    def of_covariance(self) -> Equations:
        excess = self.white @ self.fit.covariances[self.cells] @ adjoint(self.white)
        parts = self.direct, self.mirrored, (excess - np.eye(excess.shape[-1]))[..., None]
        weight = (self.fit.count / 2) ** 0.5
        return Equations(*(weight * p.reshape(*p.shape[:2], -1, p.shape[-1]) for p in parts))

    def _beam_errors(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """What a change in the channels would let through that source's beam."""
        b, size = self.b[:, :, k, None, None], self.b.shape[-1]
        direct, mirrored = (b @ self.direct)[..., 0, :], (b @ self.mirrored)[..., 0, :]
        direct[..., k * size : (k + 1) * size] -= self.changes[:, :, k]
        across = self.fit.totals[self.cells][:, :, k, None, None] * self.across[:, :, k]
        return across @ direct, across @ mirrored

    def of_contrast(self, k: int, values: np.ndarray, slope: float, gain: np.ndarray) -> Equations:
        """The contrast is of source k, which had that gain in each cell."""
        fit, spectra = self.fit, stft.analyse(values[None])
        grid = fit.covariances.shape[:2]
        cross = kernels.cross_spectra(fit.observed.spectra, spectra, *grid)
        variance = stft.covariances(spectra, *grid)[..., 0, 0].real
        # What is linear in the source says nothing that the covariance has not said.
        beam = fit.beams[..., k, None]
        with_source = fit.covariances @ beam
        power = (adjoint(beam) @ with_source)[..., 0, 0].real + 1e-30
        shared = (adjoint(beam) @ cross)[..., 0, 0]
        cross -= with_source * (shared / power)[..., None, None]
        variance = fit.smooth(variance - np.abs(shared) ** 2 / power).clip(0)
        slopes = slope * gain - fit.smooth(shared.real) / fit.smooth(power).clip(1e-30)
        weight = (fit.count / (variance + 1e-6 * variance.max() + 1e-30)) ** 0.5 * (gain > 0)
        weight, slopes = (each[self.cells][..., None, None] for each in (weight, slopes))
        direct, mirrored = self._beam_errors(k)
        measured = self.across[:, :, k] @ self.white @ cross[self.cells]
        return Equations(weight * slopes * direct, weight * slopes * mirrored, weight * measured)

    def of_contrasts(self) -> list[Equations]:
        sources, gains = self.fit.unit_sources()
        return [
            self.of_contrast(k, values, slope, gains[..., k])
            for k, source in enumerate(sources)
            for values, slope in contrasts(source, len(self.fit.times) > 1)
        ]

    def of_own_filters(self) -> Equations:
        """Nothing tells a source's own filter or phase from its channel, so those are held."""
        fit = self.fit
        has_echoes = fit.channels.shape[1] > 1
        weights = (fit.powers / fit.totals * HOLD * fit.count) ** 0.5
        logs = to_level(fit.channels[0], weights[0] ** 2) if has_echoes else 0
        wanted = (weights * logs / np.maximum(2 * np.abs(logs), 1))[self.cells]
        own = adjoint(self.channels) / np.sum(np.abs(self.channels) ** 2, axis=-2)[..., None]
        own = own * weights[self.cells][..., None]
        direct = np.einsum("tfkz,jk->tfjkz", own, np.eye(own.shape[2])).reshape(*own.shape[:3], -1)
        return Equations(direct, 0 * direct, wanted[..., None])


def _solve(mixing: Mixing, terms: np.ndarray, equations: Equations) -> np.ndarray:
    """The change in the paths' gains, which also have their prior."""
    gains = mixing.gains.swapaxes(0, 1)
    # The cells that share their terms share a row.
    p, q, measured = (part.reshape(len(terms), -1, part.shape[-1]) for part in equations)
    p_h, q_h = adjoint(p), adjoint(q)
    crossed, pull = p_h @ q, p_h @ measured + (q_h @ measured).conj()

    def spread(matrices: np.ndarray, second: np.ndarray) -> np.ndarray:
        pairs = terms.conj()[:, :, None] * second[:, None]
        return np.tensordot(pairs, matrices, (0, 0)).swapaxes(1, 2).reshape(gains.size, -1)

    prior = np.repeat(1 / mixing.paths.variances, p.shape[-1])
    plain = spread(p_h @ p + (q_h @ q).conj(), terms) + np.diag(prior)
    crossed = spread(crossed + crossed.swapaxes(1, 2), terms.conj())
    pull = (adjoint(terms) @ pull[..., 0]).ravel() - prior * gains.ravel()
    plus, minus = plain + crossed, plain - crossed
    normal = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    real, imag = np.split(np.linalg.solve(normal, np.concatenate([pull.real, pull.imag])), 2)
    return (real + 1j * imag).reshape(gains.shape).swapaxes(0, 1)


def step(fit: Fit) -> tuple[Mixing, float]:
    """The mixing after one step, and the size of the change that was asked for."""
    if not fit.powers.any():
        return fit.mixing, 0
    white, mixing = _Whitened(fit), fit.mixing
    parts = [white.of_covariance(), white.of_own_filters()]
    if len(mixing.gains) > 1:
        parts += white.of_contrasts()
    frequencies = stft.frequencies(mixing.paths.bands)[white.cells[1]]
    terms = mixing.paths.at(fit.times, frequencies).reshape(-1, mixing.gains.shape[1])
    gains = _solve(
        mixing, terms, Equations(*(np.concatenate(p, 2) for p in zip(*parts, strict=True)))
    )
    change = replace(mixing, gains=gains).channels(fit.times, frequencies)
    change = (
        change - white.channels * np.sum(fit.beams[white.cells].conj() * change, -2)[:, :, None]
    )
    # Towards power that the model lacks, a channel may move further.
    metric = np.linalg.solve((fit.model + fit.covariances)[white.cells] / 2, change)
    moved = np.sum(change.conj() * metric, axis=-2).real * fit.powers[white.cells]
    size = np.max(moved.sum(axis=(0, 1)) / (np.count_nonzero(fit.powers, axis=(0, 1)) + 1)) ** 0.5
    # The prior alone would shrink the channel of a silent source to nothing.
    shares = min(1, LONGEST_STEP / (size + 1e-30)) * fit.powers.any(axis=(0, 1))
    gains = mixing.gains + gains * shares[:, None, None]
    return replace(mixing, gains=gains).scaled(1), size


def refine(fit: Fit, rounds: int) -> Fit:
    for _ in range(rounds):
        mixing, size = step(fit)
        fit = Fit(mixing, fit.observed)
        if size < SETTLED:
            break
    return fit
