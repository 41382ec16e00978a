"""Recent samples, which can be read again through the matched filter at any instants."""

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ..native import kernels
from .conditioning import Mixer
from .pulse import Pulse
from .vectors import Vectors


class Tuning(NamedTuple):
    """What the front end found. Frequencies are in cycles a sample."""

    pulse: Pulse
    centre: float  # of the matched filter
    mixer: Mixer
    coarse_cfo: float = 0.0  # the mixer's frequency less the stated carrier


class Chunk(NamedTuple):
    vectors: Vectors
    tuning: Tuning
    start: int  # of `samples`, in the whole input
    samples: np.ndarray  # the conditioned samples that came since the last chunk


class AntennaFault(NamedTuple):
    """How one antenna differs from the others."""

    lag: int = 0  # samples
    swapped: bool = False  # I and Q
    cfo: float = 0.0  # cycles a sample


def matched_filter(samples: np.ndarray, centre: float, start: int = 0) -> Any:
    """Its instants count from `start` samples before the first."""
    if samples.dtype != np.complex64 or samples.strides[1] != samples.itemsize:
        samples = np.ascontiguousarray(samples, np.complex64)
    return kernels.MatchedFilter(samples, centre, start)


class History:
    """Places count samples from the start of the input. What is not held reads as zero."""

    def __init__(self, n_rx: int) -> None:
        self._n_rx = n_rx
        self.clear()

    def clear(self) -> None:
        self._starts: list[int] = []
        self._pieces: list[np.ndarray] = []
        self._since: list[float] = []
        self._tunings: list[Tuning] = []

    def add(self, start: int, samples: np.ndarray) -> None:
        if samples.size:
            self._starts.append(start)
            self._pieces.append(samples)

    def add_chunk(self, chunk: Chunk) -> Vectors:
        """Keeps its samples and its tuning, and passes its vectors on."""
        self.add(chunk.start, chunk.samples)
        if chunk.vectors.size and self._tunings[-1:] != [chunk.tuning]:
            self._since.append(chunk.vectors.instants[0])
            self._tunings.append(chunk.tuning)
        return chunk.vectors

    def tuning(self, instant: float) -> Tuning:
        return self._tunings[max(bisect_right(self._since, instant) - 1, 0)]

    def coarse_cfos(self, instants: np.ndarray) -> np.ndarray:
        """At each, in cycles a symbol."""
        cfos = np.array([tuning.coarse_cfo * tuning.pulse.sps for tuning in self._tunings])
        return cfos[np.searchsorted(self._since[1:], instants, "right")]

    def forget(self, before: float) -> None:
        for starts, items in ((self._starts, self._pieces), (self._since, self._tunings)):
            spent = max(bisect_right(starts, before) - 1, 0)
            del starts[:spent], items[:spent]

    def window(self, low: int, high: int) -> np.ndarray:
        """(n_rx, high - low), not to be written to."""
        index = max(bisect_right(self._starts, low) - 1, 0)
        start, piece = self._starts[index], self._pieces[index]
        if start <= low and high <= start + piece.shape[1]:
            return piece[:, low - start : high - start]
        out, filled = np.empty((self._n_rx, high - low), piece.dtype), 0
        for start, piece in zip(self._starts[index:], self._pieces[index:], strict=True):
            if start >= high:
                break
            first, last = max(low, start), min(high, start + piece.shape[1])
            if first < last:
                out[:, filled : first - low] = 0
                out[:, first - low : last - low] = piece[:, first - start : last - start]
                filled = last - low
        out[:, filled:] = 0
        return out

    def corrected(self, low: int, high: int, faults: tuple[AntennaFault, ...]) -> np.ndarray:
        if not any(map(any, faults)):
            return self.window(low, high)
        rows = []
        for antenna, fault in enumerate(faults):
            row = self.window(low + fault.lag, high + fault.lag)[antenna]
            rows.append(
                Mixer(fault.cfo)(row.conj() if fault.swapped else row, np.arange(low, high))
            )
        return np.array(rows)

    def read(
        self, instants: np.ndarray, tuning: Tuning, faults: tuple[AntennaFault, ...] = ()
    ) -> np.ndarray:
        """Complex (n_rx * phases, count): each antenna at each instant, and half a symbol later.

        With one sample a symbol there is one phase, and the instants are consecutive.
        """
        pulse = tuning.pulse
        if pulse.sps == 1:
            low = round(instants[0])
            values = self.corrected(low, low + len(instants), faults).astype(np.complex64)
            return tuning.mixer(values, instants)
        both = np.concatenate([instants, instants + pulse.sps / 2])
        pad = pulse.bank.shape[1] // 2 + 1
        low = math.floor(instants[0]) - pad
        window = self.corrected(low, math.ceil(both[-1]) + pad, faults)
        matched = matched_filter(window, tuning.centre)
        values = tuning.mixer(matched.read(pulse.bank, both - low), both)
        return values.reshape(2 * self._n_rx, -1)
