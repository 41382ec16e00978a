"""Algorithms 1 and 2: maximise log|det U| subject to |U y_i| <= bound for every sample y_i."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

TOUCHING = 1e-4  # a sample this near to a face counts as on it


def fit_parallelepiped(
    y: ArrayLike,
    bound: float = 1.0,
    *,
    to_vertex: bool = False,
    max_condition: float = 1e6,
    seed: int = 0,
) -> np.ndarray | None:
    """The matrix U that takes the smallest parallelepiped around the samples to a cube.

    Args:
        y: (n, k) real samples.
        bound: half the cube's side: M - 1 + c sigma for M-PAM, noise sigma and margin c.
        to_vertex: False runs Algorithm 1. True runs Algorithm 2, which goes on to a vertex.
        max_condition: the largest condition number of `y` to accept.
        seed: for the random start.

    Returns:
        U, (n, n), or None for the paper's FAIL. Rounding ``U @ y`` gives the symbols.
    """
    samples = checks.matrices("y", y, "n, k")
    if samples.ndim != 2 or np.iscomplexobj(samples) or not np.isfinite(samples).all():
        raise ValueError("y must be one real, finite (n, k) matrix; decode() takes other kinds")
    strengths = np.linalg.svd(samples, compute_uv=False)
    if len(strengths) < len(samples) or not strengths[0] < max_condition * strengths[-1]:
        return None
    rng = np.random.default_rng(seed)
    unmixer = _interior_point(_feasible_start(samples, rng), samples)
    if to_vertex:
        unmixer = _walk_to_vertex(unmixer, samples, rng)
    return bound * unmixer


def _feasible_start(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniformly random orthogonal matrices, each half the size of the last, until one fits."""
    scale = 1.0
    while True:
        q, r = np.linalg.qr(rng.standard_normal((len(y), len(y))))
        start = q * np.sign(np.diag(r)) / scale
        if np.abs(start @ y).max() < 1:
            return start
        scale *= 2


def _barrier(unmixer: np.ndarray, y: np.ndarray, weight: float) -> float:
    """The objective plus the log barrier. The paper subtracts it, as for a minimisation."""
    slack = 1 - (unmixer @ y) ** 2
    if slack.min() <= 0:
        return -np.inf
    return float(np.linalg.slogdet(unmixer)[1] + weight * np.log(slack).sum())


def _ascent(unmixer: np.ndarray, y: np.ndarray, weight: float) -> tuple[np.ndarray, float]:
    """A direction of ascent, and the slope along it.

    The plain gradient crawls beside a face, so each row's is divided by its curvature.
    """
    outputs = unmixer @ y
    below, above = 1 / (1 + outputs), 1 / (1 - outputs)
    cofactors = np.linalg.inv(unmixer).T
    gradient = cofactors + weight * (below - above) @ y.T
    curvature = weight * (y * (below**2 + above**2)[:, None, :]) @ y.T
    curvature += cofactors[:, :, None] * cofactors[:, None, :]
    direction = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
    return direction, float(np.sum(direction * gradient))


def _interior_point(unmixer: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Climbs the barrier function again and again as the barrier fades."""
    # The path is the same in any coordinates, and orthonormal rows keep rounding small.
    orthonormal, triangle = np.linalg.qr(y.T)
    unmixer, y = unmixer @ triangle.T, orthonormal.T
    for weight in np.logspace(0, -7, 8) / y.shape[1]:
        value = _barrier(unmixer, y, weight)
        for _ in range(60):
            direction, slope = _ascent(unmixer, y, weight)
            if slope < max(1e-3 * weight, 1e-11):
                break
            for step in 0.5 ** np.arange(40):
                trial = _barrier(unmixer + step * direction, y, weight)
                if trial > value + 0.1 * step * slope:
                    unmixer, value = unmixer + step * direction, trial
                    break
    return np.linalg.solve(triangle, unmixer.T).T


def _walk_to_vertex(unmixer: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Slides each row along the samples that it touches until it touches n independent ones.

    At an optimum the gradient along such a slide is zero, and its direction is random. One
    row's slide can tilt the objective for another, which then slides uphill.
    """
    unmixer, n = unmixer.copy(), len(y)
    for index, row in enumerate(unmixer):
        for _ in range(n):
            outputs = row @ y
            touching = np.abs(outputs) > 1 - TOUCHING
            axes, strengths, _ = np.linalg.svd(y[:, touching] @ y[:, touching].T)
            free = axes[:, strengths <= 1e-13 * strengths[0]]
            if not free.size:
                break
            direction = free @ rng.standard_normal(free.shape[1])
            if direction @ np.linalg.inv(unmixer)[:, index] < -TOUCHING:
                direction = -direction
            speed = direction @ y
            moving = ~touching & (speed != 0)
            row += direction * np.min((np.sign(speed) - outputs)[moving] / speed[moving])
    return unmixer
