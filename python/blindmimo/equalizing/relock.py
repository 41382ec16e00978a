"""Locks on a burst from a channel that an earlier burst has shown, with no search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..constellations import Constellation
from ..dsp.decisions import as_points
from ..native import kernels
from .acquisition import Acquired
from .carrier import slope


def relock(
    samples: np.ndarray, last: Acquired, constellations: Sequence[Constellation], drift: bool
) -> Acquired | None:
    """`samples` are read as those of `last` were. None if they come by another channel."""
    kinds = [constellations[stream.transmitter] for stream in last.streams]
    cfos = [slope(stream.phase) / (2 * np.pi) for stream in last.streams]
    points, detectors = [as_points(c) for c in kinds], [c.for_kernels for c in kinds]
    if not (
        found := kernels.relock(samples, last.taps, last.noise, points, detectors, cfos, drift)
    ):
        return None
    pairs = zip(last.streams, found.radians, strict=True)
    return last._replace(streams=[replace(old, phase=new) for old, new in pairs], taps=found.taps)
