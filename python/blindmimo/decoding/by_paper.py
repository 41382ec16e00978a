"""The paper's algorithms, from a batch of blocks to channels and rounded symbols."""

import numpy as np

from ..model import Model
from ..paper import fit_parallelepiped
from .result import Decisions

MARGIN = 3.0  # the paper's c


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


def papers_unit(y: np.ndarray, model: Model) -> float:
    """Of one block's real rows: channel entries of unit variance, and symbols on odd integers."""
    peak, scale = model.constellations[0].levels - 1, np.abs(y).max()
    return scale * np.sqrt(np.mean((y / scale) ** 2) / (model.sources * peak * (peak + 2) / 3))


def round_by_paper(
    samples: np.ndarray, model: Model, margins: np.ndarray, to_vertex: bool, seed: int
) -> Decisions:
    """`margins` is each block's c sigma, in the units of the samples.

    Nothing is validated. Where the algorithm returns FAIL, the channel is zero.
    """
    blocks, _, length = samples.shape
    decisions = Decisions.failed(model, blocks, length, "too_short")
    n, peak = model.sources, model.constellations[0].levels - 1
    for b in range(blocks):
        y = model.real_samples(samples[b]).astype(float)
        if length < n or not 0 < np.abs(y).max() < np.inf:
            continue
        unit = papers_unit(y, model)
        y /= unit
        axes = np.linalg.svd(y, full_matrices=False)[0][:, :n] if len(y) > n else np.eye(n)
        bound = peak + margins[b] / unit
        unmixer = fit_parallelepiped(axes.T @ y, bound, to_vertex=to_vertex, seed=seed)
        if unmixer is None:
            continue
        estimates, channel = unmixer @ axes.T @ y, axes @ np.linalg.inv(unmixer)
        if model.modulation.is_complex:
            order, signs = _pair_up(channel)
            estimates, channel = estimates[order] * signs[:, None], channel[:, order] * signs
        levels = np.clip(np.round((estimates + peak) / 2), 0, peak)
        decisions.indices[b] = (
            levels[::2] * (peak + 1) + levels[1::2] if model.width == 2 else levels
        )
        decisions.real_channel[b] = channel * unit
    return decisions
