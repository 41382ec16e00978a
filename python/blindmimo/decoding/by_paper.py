"""The paper's algorithms behind the decoder's interface."""

import numpy as np

from ..model import Model
from ..paper import fit_parallelepiped
from .result import STATUS_CODES, Decisions

MARGIN = 3.0  # the paper's c
# Samples that ignore the grid lie 0.58 from it (rms), in units of half its spacing.
ON_GRID = 0.5


def _pair_up(channel: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The order and signs that put each I source beside its Q.

    The paper solves a complex channel as a real one, which leaves them in any order.
    """
    rotated = np.stack([-channel[1::2], channel[::2]], axis=1).reshape(channel.shape)
    overlap = rotated.T @ channel
    free, order, signs = list(range(channel.shape[1])), [], []
    while free:
        first = free.pop(0)
        second = min(free, key=lambda j: channel[:, j] @ channel[:, j] - 2 * abs(overlap[first, j]))
        free.remove(second)
        order += [first, second]
        signs += [1.0, np.copysign(1, overlap[first, second])]
    return order, np.array(signs)


def decode_by_paper(
    samples: np.ndarray, model: Model, noise_var: np.ndarray, to_vertex: bool, seed: int
) -> Decisions:
    """`noise_var` is for each real row; where it is negative, the margin is 0."""
    blocks, _, length = samples.shape
    found = Decisions.failed(model, blocks, length, "rank_deficient")
    n, peak = model.sources, model.constellations[0].levels - 1
    for b in range(blocks):
        y = model.real_samples(samples[b]).astype(float)
        if not np.isfinite(y).all() or not y.any():
            found.codes[b] = STATUS_CODES["not_finite" if y.any() else "silent"]
            continue
        # The paper's units: channel entries of unit variance, and symbols on the odd integers.
        unit = np.sqrt(np.mean(y**2) / (n * peak * (peak + 2) / 3))
        axes = np.linalg.svd(y, full_matrices=False)[0][:, :n] if len(y) > n else np.eye(n)
        bound = peak + MARGIN * np.sqrt(max(noise_var[b], 0)) / unit
        unmixer = fit_parallelepiped(axes.T @ y / unit, bound, to_vertex=to_vertex, seed=seed)
        if unmixer is None:
            continue
        estimates = unmixer @ axes.T @ y / unit
        channel = axes @ np.linalg.inv(unmixer) * unit
        if model.modulation.is_complex:
            order, signs = _pair_up(channel)
            estimates, channel = estimates[order] * signs[:, None], channel[:, order] * signs
        levels = np.clip(np.round((estimates + peak) / 2), 0, peak)
        symbols = 2 * levels - peak
        on_grid = np.sqrt(np.mean((estimates - symbols) ** 2, axis=1)).max() < ON_GRID
        found.indices[b] = levels[::2] * (peak + 1) + levels[1::2] if model.width == 2 else levels
        found.real_channel[b] = channel
        found.real_noise_var[b] = np.mean((y - channel @ symbols) ** 2)
        found.codes[b] = STATUS_CODES["ok" if on_grid else "poor_fit"]
    return found
