"""Refines the channels by Gauss-Newton steps.

Each statistic that a wrong channel would disturb is an equation, weighted by its variance: the
covariance in each cell, and the correlation of the antennas with each source's contrasts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from . import stft
from .algebra import adjoint
from .contrasts import contrasts
from .mixing import Fit

LONGEST_STEP = 0.5  # of the change in a source's whitened channel, beyond which it is not linear
SETTLED = 3e-3  # of the same: a leak of -50 dB
HOLD = 0.1  # for each value, the weight with which a source's own filter is kept flat
FADING = 2048  # samples over which a moving source's level is taken out


class Equations(NamedTuple):
    """In each cell, measured = direct change + mirrored conj(change), with unit variance."""

    direct: np.ndarray  # (slices, bands, equations, sources * antennas)
    mirrored: np.ndarray
    measured: np.ndarray  # (slices, bands, equations, 1)


class _Whitened:
    """A fit where its model's covariance is the identity."""

    def __init__(self, fit: Fit) -> None:
        self.fit, white = fit, fit.whitener
        self.channels = b = (white @ fit.channels).swapaxes(-1, -2)  # (..., source, antenna)
        own = b[..., None] * b.conj()[..., None, :] * fit.totals[..., None, None]
        self.across = np.eye(b.shape[-1]) - own  # leaves out what a source's power would explain
        self.changes = self.across @ white[:, :, None]  # (..., source, antenna, change)
        scaled = b * fit.powers[..., None]
        size = (*b.shape[:2], b.shape[3], b.shape[3], -1)
        self.direct = np.einsum("tfkxz,tfky->tfxykz", self.changes, scaled.conj()).reshape(size)
        self.mirrored = self.direct.conj().swapaxes(2, 3)

    def of_covariance(self) -> Equations:
        fit = self.fit
        excess = fit.whitener @ (fit.covariances - fit.model) @ adjoint(fit.whitener)
        parts = self.direct, self.mirrored, excess[..., None]
        weight = (fit.count / 2) ** 0.5
        return Equations(*(weight * p.reshape(*p.shape[:2], -1, p.shape[-1]) for p in parts))

    def beam_errors(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """What a change in the channels would let through that source's beam, whitened."""
        b, across = self.channels[:, :, k], self.across[:, :, k]
        direct = np.einsum("tfxyc,tfy->tfxc", self.direct, b)
        mirrored = np.einsum("tfxyc,tfy->tfxc", self.mirrored, b)
        direct[..., k * b.shape[-1] :][..., : b.shape[-1]] -= self.changes[:, :, k]
        total = self.fit.totals[:, :, k, None, None]
        return total * across @ direct, total * across @ mirrored

    def of_contrast(self, k: int, values: np.ndarray, slope: float, gain: np.ndarray) -> Equations:
        """The contrast is of source k, which had that gain in each cell."""
        fit, spectra = self.fit, stft.analyse(values[None])
        cells = fit.covariances.shape[:2]
        cross = kernels.cross_spectra(fit.observed.spectra, spectra, *cells)
        variance = stft.covariances(spectra, *cells)[..., 0, 0].real
        # What is linear in the source says nothing that the covariance has not said.
        beam = fit.beams[..., k, None]
        with_source = fit.covariances @ beam
        power = (adjoint(beam) @ with_source)[..., 0, 0].real + 1e-30
        shared = (adjoint(beam) @ cross)[..., 0, 0]
        cross -= with_source * (shared / power)[..., None, None]
        variance = fit.smooth(variance - np.abs(shared) ** 2 / power)
        slopes = slope * gain - fit.smooth(shared.real) / fit.smooth(power)
        weight = (fit.count / (variance + 1e-6 * variance.max() + 1e-30)) ** 0.5 * (gain > 0)
        weight, slopes = weight[..., None, None], slopes[..., None, None]
        direct, mirrored = self.beam_errors(k)
        measured = self.across[:, :, k] @ fit.whitener @ cross
        return Equations(weight * slopes * direct, weight * slopes * mirrored, weight * measured)

    def of_contrasts(self) -> list[Equations]:
        fit = self.fit
        gains = fit.passbands / np.sqrt(np.mean(fit.totals * fit.passbands**2, (0, 1)) + 1e-30)
        gains = gains * np.ones_like(fit.totals)
        if len(fit.times) > 1:
            levels = np.mean(fit.totals * gains**2, axis=1, keepdims=True)
            size = FADING // stft.STEP // (fit.mixing.paths.frames or 1) | 1
            gains /= np.sqrt(uniform_filter1d(levels, size, axis=0) + 1e-3)
        return [
            self.of_contrast(k, values, slope, gains[..., k])
            for k, source in enumerate(stft.synthesise(fit.unmix(fit.observed, gains)))
            for values, slope in contrasts(source)
        ]

    def of_own_filters(self) -> Equations:
        """Nothing tells a source's own filter or phase from its channel, so those are held."""
        fit = self.fit
        own = adjoint(fit.channels) / np.sum(np.abs(fit.channels) ** 2, axis=-2)[..., None]
        weights = (fit.powers / fit.totals * HOLD * fit.count) ** 0.5
        own = own * weights[..., None]
        direct = np.einsum("tfkz,jk->tfjkz", own, np.eye(own.shape[2])).reshape(*own.shape[:3], -1)
        return Equations(direct, 0 * direct, (weights * _to_level(fit, weights))[..., None])


def _to_level(fit: Fit, weights: np.ndarray) -> np.ndarray:
    """The relative change that would give each channel one norm, and the least turn in phase."""
    a = fit.channels.reshape(-1, *fit.channels.shape[2:])
    if len(a) == 1:
        return 0 * weights
    own = np.sum(weights.reshape(len(a), -1, a.shape[2]) ** 2, axis=1) + 1e-12
    order = np.argsort(stft.frequencies(len(a))) if len(fit.times) == 1 else np.arange(len(a))
    turns = np.zeros_like(own)
    steps = np.angle(np.sum(a[order[1:]] * a[order[:-1]].conj(), axis=1))
    turns[order[1:]] = np.cumsum(steps, axis=0)
    logs = np.log(np.linalg.norm(a, axis=1)) + 1j * turns
    logs = np.average(logs, axis=0, weights=own) - logs
    return (logs / np.maximum(2 * np.abs(logs), 1)).reshape(*fit.channels.shape[:2], -1)


def _solve(fit: Fit, equations: Equations) -> np.ndarray:
    """The change in the paths' gains, which also have their prior."""
    paths, gains = fit.mixing.paths, fit.mixing.gains
    terms = paths.at(fit.times, stft.frequencies(paths.bands)).reshape(-1, gains.shape[1])
    # The cells that share their terms share a row.
    p, q, measured = (part.reshape(len(terms), -1, part.shape[-1]) for part in equations)
    plain = adjoint(p) @ p + (adjoint(q) @ q).conj()
    crossed = adjoint(p) @ q
    pull = adjoint(p) @ measured + (adjoint(q) @ measured).conj()

    def spread(matrices: np.ndarray, second: np.ndarray) -> np.ndarray:
        pairs = terms.conj()[:, :, None] * second[:, None]
        return np.tensordot(pairs, matrices, (0, 0)).swapaxes(1, 2).reshape(gains.size, -1)

    prior = np.repeat(1 / paths.variances, p.shape[-1])
    plain = spread(plain, terms) + np.diag(prior)
    crossed = spread(crossed + crossed.swapaxes(1, 2), terms.conj())
    pull = (adjoint(terms) @ pull[..., 0]).ravel() - prior * gains.swapaxes(0, 1).ravel()
    plus, minus = plain + crossed, plain - crossed
    normal = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    real, imag = np.split(np.linalg.solve(normal, np.concatenate([pull.real, pull.imag])), 2)
    return (real + 1j * imag).reshape(gains.shape[1], len(gains), -1).swapaxes(0, 1)


def refine(fit: Fit, rounds: int) -> Fit:
    for _ in range(rounds):
        white = _Whitened(fit)
        parts = [white.of_covariance(), white.of_own_filters()]
        if len(fit.mixing.gains) > 1:
            parts += white.of_contrasts()
        step = _solve(fit, Equations(*(np.concatenate(p, 2) for p in zip(*parts, strict=True))))
        change = replace(fit.mixing, gains=step).channels(
            fit.times, stft.frequencies(fit.mixing.paths.bands)
        )
        change = change - fit.channels * np.sum(fit.beams.conj() * change, -2, keepdims=True)
        metric = np.linalg.solve((fit.model + fit.covariances) / 2, change)
        moved = np.sum(change.conj() * metric, axis=-2).real
        cells = np.count_nonzero(fit.powers, axis=(0, 1)) + 1
        size = np.max(np.sum(moved * fit.powers, axis=(0, 1)) / cells) ** 0.5
        gains = fit.mixing.gains + step * min(1, LONGEST_STEP / (size + 1e-30))
        fit = Fit(replace(fit.mixing, gains=gains).scaled(1), fit.observed)
        if size < SETTLED:
            break
    return fit
