"""The last few blocks of samples, matched-filtered, less the bursts that have been decoded."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import count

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
SLICE = 1 << 15  # samples that are conditioned and filtered at a time; fewer cost more in calls
ALIGNMENT = 16  # samples; a filter that starts at a multiple of this always rounds alike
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
        # These run on past the window, by the hops that have been filtered ahead.
        self._samples = np.zeros((n_rx, self.phases * length), np.complex64)
        self._heard = self._samples.copy()
        self._start = 0  # of the window in them
        self.origin = -length
        cell = min(max(hop // CELLS_IN_HOP, SHORTEST_CELL), LONGEST_CELL)
        self._conditioner = Conditioner(round(cell * pulse.sps), cell, health, hold=HOLD)
        self._pad = 0 if pulse.sps == 1 else pulse.bank.shape[1] // 2 + 1
        self._first, self._end = -self._pad // ALIGNMENT * ALIGNMENT, 0  # of these, in the stream:
        self._waiting = [np.zeros((n_rx, -self._first), np.float32)]  # conditioned samples

    @property
    def samples(self) -> np.ndarray:
        """(n_rx, phases * length)."""
        return self.between(0, self.length)

    def between(self, first: int, end: int) -> np.ndarray:
        """The `samples` of those symbols."""
        return self._samples[:, self._start + self.phases * first : self._start + self.phases * end]

    @property
    def heard(self) -> np.ndarray:
        """The same, with nothing subtracted."""
        return self._heard[:, self._start : self._start + self.phases * self.length]

    @property
    def filled(self) -> range:
        """The symbols that the stream reaches. The zeros beyond it say nothing of its noise."""
        end = math.ceil(self._end / self.pulse.sps) - self.origin
        return range(max(-self.origin, 0), min(end, self.length))

    def feed(self, samples: np.ndarray) -> Iterator[None]:
        """Yields after each hop."""
        for at in range(0, samples.shape[1], SLICE):
            self._take(self._conditioner.feed(samples[:, at : at + SLICE]))
            yield from self._advance(self._hops(self.length + self.hop, self._end - self._pad))

    def drain(self, symbols: int) -> Iterator[None]:
        """The input has ended. Goes on with zeros, until it ends `symbols` before the window."""
        self._take(self._conditioner.finish())
        yield from self._advance(self._hops(self.length - symbols, self._end - 1))

    def _hops(self, time: int, sample: int) -> int:
        """How many take the window's `time` past that sample of the stream."""
        return next(n for n in count() if self._sample(time + n * self.hop) > sample)

    def _sample(self, time: float) -> int:
        return math.ceil((self.origin + time) * self.pulse.sps)

    def _take(self, conditioned: np.ndarray) -> None:
        if conditioned.size:
            self._waiting.append(conditioned)
            self._end += conditioned.shape[1]

    def _advance(self, hops: int) -> Iterator[None]:
        if not hops:
            return
        fresh = self._filter(hops * self.hop)
        self._samples = np.concatenate([self.samples, fresh], axis=1)
        self._heard = np.concatenate([self.heard, fresh], axis=1)
        self._start = 0
        for _ in range(hops):
            self._start += self.hop * self.phases
            self.origin += self.hop
            yield

    def _filter(self, symbols: int) -> np.ndarray:
        """The next ones after the window's end."""
        waiting, first = np.hstack(self._waiting), self._first
        end = self._sample(self.length + symbols)
        if (missing := end + self._pad - first - waiting.shape[1]) > 0:  # the input has ended
            waiting = np.pad(waiting, ((0, 0), (0, missing)))
        self._first = (end - self._pad) // ALIGNMENT * ALIGNMENT
        self._waiting = [waiting[:, self._first - first :]]
        sps, bank, start = self.pulse.sps, self.pulse.bank, self.origin + self.length
        if sps != self.phases:
            instants = (start + np.arange(symbols * self.phases) / self.phases) * sps
            fresh = matched_filter(waiting, self.carrier, first).read(bank, instants)
            return self._mixed_down(fresh, instants) if self.carrier else fresh
        # The instants are those of the samples, so a plain FIR will do, at a quarter of the cost.
        taps = bank.shape[1] if sps > 1 else 1
        low = start * self.phases - (taps - 1) // 2
        fresh = waiting[:, low - first : end - first + taps // 2].astype(np.complex64, copy=False)
        if self.carrier:
            fresh = self._mixed_down(fresh, low + np.arange(fresh.shape[1]))
        return kernels.filter_rows(fresh, bank[0]) if sps > 1 else fresh

    def _mixed_down(self, values: np.ndarray, instants: np.ndarray) -> np.ndarray:
        return values * phasors_of_cycles(-self.carrier * instants)

    def read(self, times: np.ndarray, as_heard: bool = False) -> np.ndarray:
        """(n_rx, count). Beyond the window's ends there are zeros."""
        return kernels.read_window(self.heard if as_heard else self.samples, self.phases, times)
