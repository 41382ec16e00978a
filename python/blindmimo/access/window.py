"""The last few blocks of samples, matched-filtered, less the bursts that have been decoded."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from ..frontend.conditioning import Conditioner
from ..frontend.health import Health
from ..frontend.history import matched_filter
from ..frontend.pulse import Pulse
from ..native import kernels

PHASES = 4  # samples a symbol that are kept
TAPS = 16  # of the filters that interpolate; as kTaps in lib/access/window.h
STEPS = 1024  # of the pulse, in a symbol; their error is 60 dB down
SLICE = 1 << 16  # samples that are conditioned at a time
CELLS_IN_HOP = 12  # of the conditioner, which runs three behind: a quarter of a hop
SHORTEST_CELL, LONGEST_CELL = 8, 32  # symbols; fewer show no level
HOLD = 24  # of those cells, from which the conditioner takes its first levels: two hops


@cache
def _nyquist_pulse(pulse: Pulse) -> np.ndarray:
    """The pulse after its matched filter, as a filter bank at one sample a symbol."""
    t = np.arange(TAPS) + 1 - TAPS // 2 - np.linspace(0, 1, STEPS + 1)[:, None]
    if pulse.shape == "rect":
        return np.maximum(1 - np.abs(t), 0).astype(np.float32)
    edges = np.sinc(pulse.rolloff * t + 0.5) + np.sinc(pulse.rolloff * t - 0.5)
    return (np.sinc(t) * np.pi / 4 * edges).astype(np.float32)


class Window:
    """Moves on by `hop` symbols at a time, so that how the input is sliced changes nothing.

    Times are in the receiver's symbols, from the window's first.

    Attributes:
        samples: (n_rx, phases * length).
        heard: the same, with nothing subtracted.
        carrier: in cycles a sample; it may be changed at any time.
        half_span: the taps on each side of a space-time combiner. Few antennas need more.
        origin: the time of the window's first symbol in the stream.
    """

    def __init__(
        self, n_rx: int, pulse: Pulse, carrier: float, length: int, hop: int, health: Health
    ) -> None:
        self.pulse, self.length, self.hop = pulse, length, hop
        self.carrier = carrier
        self.phases = 1 if pulse.sps == 1 else PHASES
        self.half_span = 2 if n_rx <= 2 else 1
        self.nyquist_pulse = _nyquist_pulse(pulse)
        self.samples = np.zeros((n_rx, self.phases * length), np.complex64)
        self.heard = self.samples.copy()
        self.origin = -length
        cell = min(max(hop // CELLS_IN_HOP, SHORTEST_CELL), LONGEST_CELL)
        self._conditioner = Conditioner(round(cell * pulse.sps), cell, health, hold=HOLD)
        self._pad = 0 if pulse.sps == 1 else pulse.bank.shape[1] // 2 + 1
        self._waiting = [np.zeros((n_rx, self._pad), np.float32)]  # conditioned samples
        self._first, self._end = -self._pad, 0  # where those lie in the stream

    def feed(self, samples: np.ndarray) -> Iterator[None]:
        """Yields after each hop."""
        for at in range(0, samples.shape[1], SLICE):
            self._take(self._conditioner.feed(samples[:, at : at + SLICE]))
            while self._sample(self.length + self.hop) + self._pad <= self._end:
                self._advance()
                yield

    def drain(self, symbols: int) -> Iterator[None]:
        """The input has ended. Goes on with zeros, until it ends `symbols` before the window."""
        self._take(self._conditioner.finish())
        while self._sample(self.length - symbols) < self._end:
            self._advance()
            yield

    def _sample(self, time: float) -> int:
        return math.ceil((self.origin + time) * self.pulse.sps)

    def _take(self, conditioned: np.ndarray) -> None:
        if conditioned.size:
            self._waiting.append(conditioned)
            self._end += conditioned.shape[1]

    def _advance(self) -> None:
        waiting = np.hstack(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
        end = self._sample(self.length + self.hop) - self._first
        fresh = waiting[:, : end + self._pad]
        if missing := end + self._pad - fresh.shape[1]:  # the input has ended
            fresh = np.pad(fresh, ((0, 0), (0, missing)))
        times = self.origin + self.length + np.arange(self.hop * self.phases) / self.phases
        instants = times * self.pulse.sps
        if self._pad:
            fresh = matched_filter(fresh, self.carrier).read(
                self.pulse.bank, instants - self._first
            )
        if self.carrier:
            fresh = fresh * phasors_of_cycles(-self.carrier * instants)
        self._waiting, self._first = [waiting[:, end - self._pad :]], self._first + end - self._pad
        self.samples = np.concatenate([self.samples[:, len(times) :], fresh], axis=1)
        self.heard = np.concatenate([self.heard[:, len(times) :], fresh], axis=1)
        self.origin += self.hop

    def read(self, times: np.ndarray, as_heard: bool = False) -> np.ndarray:
        """(n_rx, count). Beyond the window's ends there are zeros."""
        return kernels.read_window(self.heard if as_heard else self.samples, self.phases, times)
