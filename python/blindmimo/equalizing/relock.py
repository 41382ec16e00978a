"""Locks on a burst from a channel that an earlier burst has shown, with no search."""

import math
from dataclasses import replace

from ..dsp.decisions import as_points
from ..model import Model
from ..native import kernels
from .acquisition import Acquired
from .carrier import slope
from .tracker import Source


def relock(
    source: Source, start: float, count: int, last: Acquired, model: Model
) -> Acquired | None:
    """On `count` symbols, in whole cells, from the instant `start`. None for another channel."""
    kinds = [model.constellations[stream.transmitter] for stream in last.streams]
    cfos = [slope(stream.phase) / math.tau for stream in last.streams]
    points, detectors = [as_points(c) for c in kinds], [c.for_kernels for c in kinds]
    bank = source.tuning.pulse.bank
    low = math.floor(start) - bank.shape[1]
    high = math.ceil(start + count * source.period) + bank.shape[1]
    samples = source.history.corrected(low, high, source.faults)
    found = kernels.relock(
        source.sampler(start), samples, low, bank, count,
        last.taps, last.noise, points, detectors, cfos, model.drift,
    )  # fmt: skip
    if not found:
        return None
    pairs = zip(last.streams, found.radians, strict=True)
    return last._replace(streams=[replace(old, phase=new) for old, new in pairs], taps=found.taps)
