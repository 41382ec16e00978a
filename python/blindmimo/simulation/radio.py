"""Symbols through everything that a real radio does to them, in constant memory."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .. import checks
from ..frontend.pulse import Pulse
from .fading import Channel
from .propagation import Propagation

CHUNK = 1 << 14  # samples
PULSE_STEPS = 1 << 14  # in a symbol


@dataclass(frozen=True)
class Impairments:
    """Frequencies are in cycles a symbol, and levels are against an antenna's mean signal (rms)."""

    offsets: tuple[float, ...] = ()  # for each transmitter
    common_offset: float = 0.0
    phase_noise: float = 0.0  # radians (rms) a symbol, of each transmitter
    delay: float = 0.0  # samples
    clock_ppm: float = 0.0
    dc: float = 0.0
    clip: float = math.inf

    def check(self, n_tx: int, pulse: Pulse, is_complex: bool) -> None:
        for offset in (*self.offsets, self.common_offset):
            checks.number("an offset, as a share of the symbol rate,", offset, -0.5, 0.5)
        checks.number("phase noise", self.phase_noise, 0, 1)
        checks.number("delay", self.delay, 0, 1e6)
        checks.number("the clock error in ppm", self.clock_ppm, -1e4, 1e4)
        checks.number("dc", self.dc, 0, 1e3)
        checks.number("clip", self.clip, 1e-3)
        if len(self.offsets) not in (0, n_tx):
            raise ValueError(
                f"give one offset for each of the {n_tx} transmitters, not {len(self.offsets)}"
            )
        if not is_complex and (any(self.offsets) or self.common_offset or self.phase_noise):
            raise ValueError(
                "real samples cannot have offsets or phase noise; use a complex format"
            )
        if pulse.sps == 1 and (self.delay % 1 or self.clock_ppm):
            raise ValueError(
                "a fractional delay or a clock error needs a pulse: raise the samples a symbol"
            )


class Radio:
    """The SNR is that after the matched filter. Each block has its own channel matrix."""

    def __init__(self, channel: Channel, pulse: Pulse, faults: Impairments, seed: int) -> None:
        faults.check(channel.n_tx, pulse, channel.is_complex)
        self._channel, self._pulse, self._faults = channel, pulse, faults
        self._rng = np.random.default_rng([seed, 1])
        self._reach = 0 if pulse.sps == 1 else math.ceil(pulse.reach)
        apart = (
            np.linspace(0, 1, PULSE_STEPS + 1)
            - np.arange(1 - self._reach, self._reach + 1)[:, None]
        )
        self._weights = pulse.at(apart * pulse.sps).astype(np.float32)
        self._period = pulse.sps * (1 + faults.clock_ppm * 1e-6)
        self._rates = (
            2 * np.pi * (np.array(faults.offsets or [0.0] * channel.n_tx) + faults.common_offset)
        )
        angles = self._rng.uniform(0, 2 * np.pi, (channel.n_rx, 1))
        self._dc = faults.dc * (
            np.exp(1j * angles) if channel.is_complex else np.sign(np.cos(angles))
        )
        self._walk = np.zeros((channel.n_tx, 1))
        # A flat channel acts on the symbols, so that it changes cleanly between two of them.
        self._air = None if channel.fading.is_flat else Propagation(channel)
        self._block_len, self._block = 1, -1

    def samples(self, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """From (blocks, n_tx, k) batches, (n_rx, count) pieces whose mean signal power is 1."""
        n_rx, n_tx, reach = 1 if self._air else self._channel.n_rx, self._channel.n_tx, self._reach
        # Each held symbol is an (n_rx, n_tx) matrix: what it adds at each antenna, or on the air.
        first = -2 * reach - math.ceil(self._faults.delay / self._period) - 1
        held, done = np.zeros((n_rx, n_tx, -first), np.complex64), 0
        for batch in chain(batches, [None]):
            more = np.zeros((n_rx, n_tx, self._tail(done))) if batch is None else self._faded(batch)
            held = np.concatenate([held, more], axis=2)
            # The sample at this instant is the first to need a symbol that is not yet held.
            end = math.floor((first + held.shape[2]) * self._period + self._faults.delay)
            for start in range(done, end, CHUNK):
                yield self._sample(held, first, np.arange(start, min(start + CHUNK, end)))
            done, spent = max(done, end), max(held.shape[2] - 2 * reach - 2, 0)
            held, first = held[:, :, spent:], first + spent

    def _tail(self, samples: int) -> int:
        """Symbols of silence after which the last pulse has arrived by every path."""
        if not self._air:
            return 2 * self._reach
        slowest = samples * 1e-6 * np.ptp(self._channel.fading.clock_ppm or 0)
        late = self._air.latency + self._air.spread + slowest
        return 2 * self._reach + math.ceil(late / self._period)

    def _through_air(self, air: Propagation, sent: np.ndarray, time: np.ndarray) -> np.ndarray:
        blocks = np.maximum(time // self._block_len, 0)
        cuts, pieces = np.flatnonzero(np.diff(blocks)) + 1, []
        sent = sent if self._channel.is_complex else sent.real
        for block, piece in zip(blocks[np.r_[0, cuts]], np.split(sent, cuts, axis=1), strict=True):
            if block != self._block:
                self._block = block
                air.next_block(round(self._block_len * self._period))
            pieces.append(air(piece))
        return np.concatenate(pieces, axis=1)

    def _faded(self, blocks: np.ndarray) -> np.ndarray:
        channel, (count, n_tx, length) = self._channel, blocks.shape
        if self._faults.phase_noise:
            steps = self._faults.phase_noise * self._rng.standard_normal((count * length, n_tx)).T
            walk = self._walk + np.cumsum(steps, axis=1)
            self._walk = walk[:, -1:]
            blocks = blocks * np.exp(1j * walk).reshape(n_tx, count, length).swapaxes(0, 1)
        if self._air:
            self._block_len = length
            return blocks.swapaxes(0, 1).reshape(1, n_tx, -1).astype(np.complex64)
        parts = np.einsum("brt,btk->rtbk", channel.next_matrices(count), blocks)
        return parts.reshape(channel.n_rx, n_tx, -1).astype(np.complex64)

    def _sample(self, held: np.ndarray, first: int, instants: np.ndarray) -> np.ndarray:
        channel, faults, reach = self._channel, self._faults, self._reach
        time = (instants - faults.delay) / self._period - reach  # in symbols
        nearest = np.floor(time).astype(int)
        signal = (
            held[:, :, nearest - first]
            if not reach
            else np.zeros((*held.shape[:2], len(time)), np.complex64)
        )
        fraction = np.round((time - nearest) * PULSE_STEPS).astype(int)
        for step, weights in enumerate(self._weights, 1 - reach):
            signal += weights.take(fraction) * held.take(nearest + step - first, axis=2)
        if self._rates.any():
            signal *= np.exp(1j * self._rates[:, None] * time)
        received = (
            self._through_air(self._air, signal[0], time) if self._air else signal.sum(axis=1)
        )
        received = received if channel.is_complex else received.real
        noise = channel.next_noise(len(time)) * math.sqrt(channel.noise_var * self._pulse.sps)
        samples = np.ascontiguousarray((received + noise) / math.sqrt(channel.n_tx) + self._dc)
        parts = samples.view(samples.real.dtype)
        np.clip(parts, -faults.clip, faults.clip, out=parts)
        return samples
