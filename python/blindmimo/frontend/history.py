"""Recent samples, which can be read again through the matched filter at any instants."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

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

    @property
    def coarse_cfo_a_symbol(self) -> float:
        return self.coarse_cfo * self.pulse.sps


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


Pieces = list[tuple[int, np.ndarray]]  # each one's start, and its (n_rx, count) samples


def matched_filter(samples: np.ndarray, centre: float, start: int = 0) -> kernels.MatchedFilter:
    """Its instants count from `start` samples before the first."""
    return kernels.MatchedFilter([(start, samples)], len(samples), start, samples.shape[1], centre)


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
        cfos = [tuning.coarse_cfo_a_symbol for tuning in self._tunings]
        if len(cfos) == 1:
            return np.full(len(instants), cfos[0])
        return np.array(cfos)[np.searchsorted(self._since[1:], instants, "right")]

    def forget(self, before: float) -> None:
        for starts, items in ((self._starts, self._pieces), (self._since, self._tunings)):
            spent = max(bisect_right(starts, before) - 1, 0)
            del starts[:spent], items[:spent]

    def pieces(self, low: int, high: int, faults: tuple[AntennaFault, ...] = ()) -> Pieces:
        """What it holds between those places. With no faults to correct, nothing is copied."""
        if any(map(any, faults)):
            return [(low, self.corrected(low, high, faults))]
        some = slice(max(bisect_right(self._starts, low) - 1, 0), bisect_left(self._starts, high))
        return [
            (max(start, low), piece[:, max(low - start, 0) : high - start])
            for start, piece in zip(self._starts[some], self._pieces[some], strict=True)
        ]

    def window(self, low: int, high: int) -> np.ndarray:
        """(n_rx, high - low), not to be written to."""
        pieces = self.pieces(low, high)
        if pieces and pieces[0][1].shape[1] == high - low:
            return pieces[0][1]
        out = np.zeros((self._n_rx, high - low), self._pieces[0].dtype)
        for start, piece in pieces:
            out[:, start - low : start - low + piece.shape[1]] = piece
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

    def matched(
        self, low: int, high: int, centre: float, faults: tuple[AntennaFault, ...] = ()
    ) -> kernels.MatchedFilter:
        pieces = self.pieces(low, high, faults)
        return kernels.MatchedFilter(pieces, self._n_rx, low, high - low, centre)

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
        low, high = math.floor(instants[0]) - pad, math.ceil(both[-1]) + pad
        matched = self.matched(low, high, tuning.centre, faults)
        return matched.read(pulse.bank, both, *tuning.mixer).reshape(2 * self._n_rx, -1)
