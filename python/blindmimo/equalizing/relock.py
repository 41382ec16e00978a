"""Locks on a burst from a channel that an earlier burst has shown, with no search."""

import math

from ..dsp.decisions import as_points
from ..model import Model
from ..native import kernels
from .acquisition import Acquired
from .carrier import slope
from .extraction import Stream
from .tracker import Source


def relock(
    source: Source, start: float, count: int, last: Acquired, model: Model
) -> Acquired | None:
    """On `count` symbols, in whole cells, from the instant `start`. None for another channel.

    Its streams have no symbols, which the tracker does not need.
    """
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
    streams = [
        Stream(old.transmitter, old.symbols[:0], radians, old.smoothing, old.evidence)
        for old, radians in zip(last.streams, found.radians, strict=True)
    ]
    return Acquired(streams, found.taps, last.noise)
