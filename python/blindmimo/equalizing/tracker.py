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
LOOKAHEAD = 128  # symbols after a lock, which have always arrived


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
        # Taps that move hold only in the middle of the lock, so it tracks back from there.
        origin = -lead if lock.velocity is None else len(lock.streams[0].phase) // 2
        pulse, sampler = source.tuning.pulse, source.sampler(locked_at + origin * source.period)
        self._half_span = pulse.bank.shape[1] // 2 + 2  # of the matched filter, in samples
        streams = []
        for stream in lock.streams:
            points, known = as_points(constellations[stream.transmitter]), max(origin, 32)
            rate = slope(stream.phase[:1024]) / math.tau
            first = stream.phase.item(known) / math.tau + rate * (origin - known)
            streams.append(
                kernels.StreamState(points, first, rate, stream.smoothing, stream.evidence)
            )
        self._kernel = kernels.Tracker(sampler, lock.taps, lock.noise, streams, drift)
        if lock.velocity is not None:
            back = origin + lead
            low = math.floor(self._kernel.oldest - back * source.period) - self._half_span
            high = math.ceil(locked_at + (2 * origin + LOOKAHEAD) * source.period)
            pieces = source.history.pieces(low, high, source.faults)
            self._kernel.rewind(lock.velocity, pieces, pulse.bank, back, PASSES["balanced"])

    def run(
        self, until: float, effort: str, final: bool = False, queues: StreamQueues | None = None
    ) -> Any:
        """The hops that read no symbol after `until`, unless there are `queues` to take them.

        If `final`, they are all that begin before it, and later samples count as zero.
        """
        history, tuning, faults, *_ = self.source
        low = math.floor(self._kernel.oldest) - self._half_span
        high = math.ceil(until) + self._half_span * (not final) - self.lag
        pieces = history.pieces(low, max(high, low + 1), faults)
        last = until if final else until - self.lag
        bank, sink = tuning.pulse.bank, queues.kernel if queues else None
        return self._kernel.run(pieces, bank, last, PASSES[effort], final, sink)
