"""Uses what one block found on the samples beside it."""

from dataclasses import replace

import numpy as np

from .result import Decisions
from .soft import redetect


def extend(decisions: Decisions, samples: np.ndarray, start: int) -> Decisions:
    """Detects `samples`, which begin `start` vectors into the blocks of `decisions`."""
    moved = replace(decisions, codes=decisions.codes.copy())
    if decisions.phase is not None and decisions.rate is not None:
        nearest = int(np.clip(start, 0, decisions.length - 1))
        time = np.arange(samples.shape[2]) + start - nearest
        moved.phase = decisions.phase[:, :, nearest, None] + decisions.rate[:, :, None] * time
        if decisions.fading is not None:
            moved.real_channel = decisions.real_channel_at(np.array([nearest]))[:, 0]
            moved.fading = np.zeros_like(decisions.fading)
    return redetect(samples, moved)


def carry_on(last: Decisions, rest: np.ndarray) -> Decisions | None:
    """For a rest that is too short to stand alone: the last block's answer, if that still fits."""
    if not last.ok[0] or rest.shape[2] > last.model.sure_block:
        return None
    decisions = extend(last, rest, last.length)
    residual = np.mean(np.abs(rest - decisions.channel @ decisions.rotated_symbols) ** 2)
    allowed = decisions.noise_var[0] * (2 + 6 / np.sqrt(rest.size)) + 1e-6 * np.mean(
        np.abs(rest) ** 2
    )
    return decisions if residual <= allowed else None
