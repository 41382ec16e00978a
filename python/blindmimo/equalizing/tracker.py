"""Equalises a burst hop by hop, once it has been acquired. The work is done in lib/equalize."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..dsp.decisions import as_points
from ..frontend.history import AntennaFault, History, Tuning
from ..native import kernels
from .acquisition import Acquired
from .carrier import slope
from .streams import StreamQueues

PASSES = {"fast": 2, "balanced": 4, "best": 8}


class Source(NamedTuple):
    """How the equaliser reads its samples: on a steady clock, as the symbol timing may jitter."""

    history: History
    tuning: Tuning
    faults: tuple[AntennaFault, ...]
    period: float  # samples a symbol
    gain: float = 1.0

    @property
    def phases(self) -> int:
        return 1 if self.tuning.pulse.sps == 1 else 2

    def sampler(self, start: float) -> kernels.Sampler:
        """For the kernels to read from that instant on."""
        pulse, centre, mixer, *_ = self.tuning
        return kernels.Sampler(
            pulse.sps, start, self.period, centre,
            mixer.frequency, mixer.origin, mixer.cycles, self.gain,
        )  # fmt: skip

    def read(self, start: float, count: int) -> np.ndarray:
        instants = start + self.period * np.arange(count)
        return self.gain * self.history.read(instants, self.tuning, self.faults)


class Tracker:
    """Attributes:
    transmitters: whose constellation each stream has.
    lag: of the latest antenna, in samples.
    """

    def __init__(
        self,
        source: Source,
        lock: Acquired,
        locked_at: float,
        constellations: Sequence[Any],
        drift: bool,
        lead: int,
    ) -> None:
        """The first hop begins `lead` symbols before the instant `locked_at`."""
        self.source = source
        self.transmitters = [stream.transmitter for stream in lock.streams]
        self.lag = max((fault.lag for fault in source.faults), default=0)
        self._half_span = source.tuning.pulse.bank.shape[1] // 2 + 2  # of the filter, in samples
        sampler = source.sampler(locked_at - lead * source.period)
        streams = []
        for stream in lock.streams:
            points, cycles = as_points(constellations[stream.transmitter]), stream.phase / math.tau
            rate = float(slope(cycles[:1024]))
            first = cycles[32] - rate * (32 + lead)
            streams.append(
                kernels.StreamState(points, first, rate, stream.smoothing, stream.evidence)
            )
        self._kernel = kernels.Tracker(sampler, lock.taps, lock.noise, streams, drift)

    def run(
        self, until: float, effort: str, final: bool = False, queues: StreamQueues | None = None
    ) -> Any:
        """The hops that read no symbol after `until`, unless there are `queues` to take them.

        If `final`, they are all that begin before it, and later samples count as zero.
        """
        history, tuning, faults, *_ = self.source
        low = math.floor(self._kernel.unread) - self._half_span
        high = math.ceil(until) + self._half_span * (not final) - self.lag
        samples = history.corrected(low, max(high, low + 1), faults)
        last = until if final else until - self.lag
        bank, sink = tuning.pulse.bank, queues.kernel if queues else None
        return self._kernel.run(samples, low, bank, last, PASSES[effort], final, sink)
