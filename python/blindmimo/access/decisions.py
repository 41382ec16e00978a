"""Soft decisions on one stream, z = symbol + noise, whose noise changes from symbol to symbol."""

from functools import cache

import numpy as np

from ..constellations import Constellation
from ..frontend.vectors import power


def posterior(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each symbol's mean, its mean power, and its log-likelihood against that of silence.

    `priors` are (count, bits) LLRs.
    """
    metrics = _metrics(z, noise_var, c, priors)
    best = metrics.max(axis=0)
    weights = np.exp(np.maximum(metrics - best, -50))
    re, im, energy, total = _point_table(c) @ weights
    return (re + 1j * im) / total, energy / total, best + np.log(total / len(weights))


def bit_llrs(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None = None
) -> np.ndarray:
    """(count, bits) extrinsic max-log LLRs."""
    zeros, ones = _metrics(z, noise_var, c, priors)[_points_by_bit(c)].max(axis=2)
    return (ones - zeros).T if priors is None else (ones - zeros).T - priors


def _metrics(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None
) -> np.ndarray:
    terms = np.array([2 * z.real, 2 * z.imag, np.full(len(z), -1)], np.float32) / noise_var
    metrics = _point_table(c)[:3].T @ terms
    return metrics if priors is None else metrics + c.label_bits @ priors.T


@cache
def _point_table(c: Constellation) -> np.ndarray:
    points = c.points
    return np.array([points.real, points.imag, power(points), np.ones(len(points))], np.float32)


@cache
def _points_by_bit(c: Constellation) -> np.ndarray:
    """(value, bit, half of the indices)."""
    return np.argsort(c.label_bits.T, axis=1).reshape(c.bits, 2, -1).swapaxes(0, 1)
