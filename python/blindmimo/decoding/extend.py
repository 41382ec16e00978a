"""Uses what one block found on the samples beside it."""

from dataclasses import replace

import numpy as np

from .result import Decisions
from .soft import redetect


def extend(found: Decisions, samples: np.ndarray, start: int) -> Decisions:
    """Detects `samples`, which begin `start` vectors after the start of their blocks in `found`."""
    moved = replace(found, codes=found.codes.copy())
    if found.phase is not None and found.rate is not None:
        nearest = int(np.clip(start, 0, found.length - 1))
        time = np.arange(samples.shape[2]) + start - nearest
        moved.phase = found.phase[:, :, nearest, None] + found.rate[:, :, None] * time
        if found.fading is not None:
            moved.real_channel = found.real_channel_at(np.array([nearest]))[:, 0]
            moved.fading = np.zeros_like(found.fading)
    return redetect(samples, moved)


def carry_on(last: Decisions, rest: np.ndarray) -> Decisions | None:
    """For a rest that is too short to stand alone: the last block's answer, if that still fits."""
    if not last.ok[0] or rest.shape[2] > last.model.sure_block:
        return None
    found = extend(last, rest, last.length)
    residual = np.mean(np.abs(rest - found.channel @ found.rotated_symbols) ** 2)
    allowed = found.noise_var[0] * (2 + 6 / np.sqrt(rest.size)) + 1e-6 * np.mean(np.abs(rest) ** 2)
    return found if residual <= allowed else None
