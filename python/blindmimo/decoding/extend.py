"""Uses what one block found on the samples beside it."""

from dataclasses import replace

import numpy as np

from .result import Decisions
from .soft import redetect


def extend(found: Decisions, samples: np.ndarray, start: int) -> Decisions:
    """Detects `samples`, which begin `start` vectors after the start of their blocks in `found`."""
    phase = None
    if found.phase is not None and found.rate is not None:
        nearest = int(np.clip(start, 0, found.length - 1))
        time = np.arange(samples.shape[2]) + start - nearest
        phase = found.phase[:, :, nearest, None] + found.rate[:, :, None] * time
    return redetect(samples, replace(found, phase=phase, codes=found.codes.copy()))


def carry_on(last: Decisions, rest: np.ndarray) -> Decisions | None:
    """For a rest that is too short to stand alone: the last block's answer, if that still fits."""
    model = last.model
    if not last.ok[0] or rest.shape[2] > 8 * model.sources * model.modulation.levels:
        return None
    found = extend(last, rest, last.length)
    sent = found.symbols if found.phase is None else found.symbols * np.exp(1j * found.phase)
    residual = np.mean(np.abs(rest - found.channel @ sent) ** 2)
    allowed = found.noise_var[0] * (2 + 6 / np.sqrt(rest.size)) + 1e-6 * np.mean(np.abs(rest) ** 2)
    return found if residual <= allowed else None
