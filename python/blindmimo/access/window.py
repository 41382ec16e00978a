"""The last few blocks of samples, matched-filtered, less the bursts that have been decoded."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..frontend.conditioning import Conditioner, finite
from ..frontend.health import Health
from ..frontend.history import matched_filter
from ..frontend.pulse import Pulse

PHASES = 4  # samples a symbol that are kept
TAPS = 16  # of the filters that interpolate
DC_CELL = 32  # symbols


def phasors(cycles: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def _tap_delays(steps: int) -> np.ndarray:
    return np.arange(TAPS) + 1 - TAPS // 2 - np.linspace(0, 1, steps + 1)[:, None]


@cache
def _interpolator() -> np.ndarray:
    delays = _tap_delays(256)
    return (np.sinc(delays) * np.cos(np.pi * delays / TAPS) ** 4).astype(np.float32)


@cache
def _nyquist_pulse(pulse: Pulse) -> np.ndarray:
    """The pulse after its matched filter, as a filter bank at one sample a symbol."""
    t = _tap_delays(1024)
    if pulse.shape == "rect":
        return np.maximum(1 - np.abs(t), 0).astype(np.float32)
    edges = np.sinc(pulse.rolloff * t + 0.5) + np.sinc(pulse.rolloff * t - 0.5)
    return (np.sinc(t) * np.pi / 4 * edges).astype(np.float32)


def _filtered(rows: np.ndarray, bank: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`rows` at rising, fractional `places`. They are zero beyond their ends."""
    low, high = math.floor(places[0]) - TAPS, math.ceil(places[-1]) + TAPS
    return matched_filter(_cut(rows, low, high), 0).read(bank, places - low)


def _cut(rows: np.ndarray, low: int, high: int) -> np.ndarray:
    if low >= 0 and high <= rows.shape[1]:
        return rows[:, low:high]
    out = np.zeros((len(rows), high - low), rows.dtype)
    inside = rows[:, max(low, 0) : max(high, 0)]
    out[:, max(-low, 0) :][:, : inside.shape[1]] = inside
    return out


class Window:
    """Moves on by `hop` symbols at a time, so that how the input is sliced changes nothing.

    Times are in the receiver's symbols, from the window's first.

    Attributes:
        samples: (n_rx, phases * length).
        heard: the same, with nothing subtracted.
        carrier: in cycles a sample; it may be changed at any time.
        origin: the time of the window's first symbol in the stream.
    """

    def __init__(
        self, n_rx: int, pulse: Pulse, carrier: float, length: int, hop: int, health: Health
    ) -> None:
        self.pulse, self.length, self.hop = pulse, length, hop
        self.carrier, self._health = carrier, health
        self.phases = 1 if pulse.sps == 1 else PHASES
        self._pad = 0 if pulse.sps == 1 else pulse.bank.shape[1] // 2 + 1
        self._conditioner = Conditioner(round(DC_CELL * pulse.sps), DC_CELL, health)
        self.samples = np.zeros((n_rx, self.phases * length), np.complex64)
        self.heard = self.samples.copy()
        self.origin = -length
        self._raw = [np.zeros((n_rx, 0), np.float32)]
        self._clean = np.zeros((n_rx, 2 * self._pad), np.complex64)  # the last conditioned samples
        self._conditioned = self._received = 0

    @property
    def received(self) -> float:
        """The time at which the input so far ends."""
        return self._received / self.pulse.sps - self.origin

    @property
    def _needed(self) -> int:
        return math.ceil((self.origin + self.length + self.hop) * self.pulse.sps) + self._pad

    def feed(self, samples: np.ndarray) -> Iterator[None]:
        """Yields after each hop."""
        self._raw.append(finite(samples, self._health))
        self._received += samples.shape[1]
        while self._needed <= self._received:
            self.advance()
            yield
        self._raw[-1] = self._raw[-1].copy()  # the caller may reuse its array

    def advance(self) -> None:
        """One hop. Samples that have not come are taken as zero."""
        raw = self._raw[0] if len(self._raw) == 1 else np.concatenate(self._raw, axis=1)
        count = self._needed - self._conditioned
        fresh = _cut(self._conditioner(np.ascontiguousarray(raw[:, :count])), 0, count)
        self._raw, self._conditioned = [raw[:, count:]], self._needed
        times = self.origin + self.length + np.arange(self.hop * self.phases) / self.phases
        instants = times * self.pulse.sps
        if self._pad:
            kept = self._clean.shape[1]
            clean = np.concatenate([self._clean, fresh], axis=1)
            self._clean = clean[:, -kept:]
            first = self._conditioned - clean.shape[1]
            fresh = matched_filter(clean, self.carrier).read(self.pulse.bank, instants - first)
        if self.carrier:
            fresh = fresh * phasors(-self.carrier * instants)
        self.samples = np.concatenate([self.samples[:, len(times) :], fresh], axis=1)
        self.heard = np.concatenate([self.heard[:, len(times) :], fresh], axis=1)
        self.origin += self.hop

    def read(self, times: np.ndarray, as_heard: bool = False) -> np.ndarray:
        """(n_rx, count). With one sample a symbol, `times` are whole and consecutive."""
        rows = self.heard if as_heard else self.samples
        if self.phases == 1:
            return _cut(rows, round(times[0]), round(times[0]) + len(times))
        return _filtered(rows, _interpolator(), times * self.phases)

    def waveform(self, symbols: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What `symbols` look like after the matched filter, at `places` counted in symbols."""
        return _filtered(symbols[None], _nyquist_pulse(self.pulse), places)[0]
