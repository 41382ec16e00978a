"""Equalises a burst hop by hop, once it has been acquired."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..frontend.history import AntennaFault, History, Tuning
from ..frontend.vectors import power, power_of
from .acquisition import Lock
from .cancellation import Canceller
from .carrier import best_window, lock_phase, phasors, slope, smooth_phase, soft_decisions
from .channel import ChannelTracker
from .fir import moving_sum
from .presence import presence

WINDOW = 640  # symbols that are equalised together
OVERLAP = 48  # at each end of the window
PASSES = {"fast": 2, "balanced": 4, "best": 8}
SURE = 2e-4  # a posterior variance at which further passes change nothing
FAST_CHANNEL = 0.6  # from this tracking gain on, a hop is equalised again with its own channel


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

    def read(self, start: float, count: int) -> np.ndarray:
        instants = start + self.period * np.arange(count)
        return self.gain * self.history.read(instants, self.tuning, self.faults)


class Hop(NamedTuple):
    """Arrays are (streams, count). Values still hold the carrier's phase."""

    instants: np.ndarray  # (count,)
    first: np.ndarray  # (streams,) the first column that no earlier hop held
    separate: np.ndarray  # with the other streams cancelled
    joint: np.ndarray  # with the other streams' symbols of the same instant nulled
    separate_var: np.ndarray  # (streams,)
    joint_covariance: np.ndarray  # (streams, streams)
    phase: np.ndarray
    present: np.ndarray


class _Pass(NamedTuple):
    z: np.ndarray
    z_var: np.ndarray
    excess: np.ndarray  # of the measured variance over the predicted
    symbols: np.ndarray
    var: np.ndarray
    evidence: np.ndarray


class Tracker:
    """Attributes:
    transmitters: whose constellation each stream has.
    lag: of the latest antenna, in samples.
    """

    def __init__(
        self,
        source: Source,
        lock: Lock,
        locked_at: float,
        constellations: Sequence[Any],
        drift: bool,
        lead: int,
    ) -> None:
        """The first hop begins `lead` symbols before the instant `locked_at`."""
        self._source, self._drift = source, drift
        self.transmitters = [stream.transmitter for stream in lock.streams]
        self._constellations = [constellations[k] for k in self.transmitters]
        self._channel = ChannelTracker(lock.taps, lock.noise, source.phases)
        self._overlap = max(OVERLAP, lock.taps.shape[2] + 7)
        self._count = WINDOW if self._overlap < 64 else 2 * WINDOW
        self._inner = slice(self._overlap, -self._overlap)
        self._time = locked_at - (lead + self._overlap) * source.period  # of the window's start
        self._rate = np.array([slope(stream.phase[:1024]) for stream in lock.streams])
        self._phase = np.array([stream.phase[32] for stream in lock.streams])
        self._phase -= self._rate * (32 + lead + self._overlap)
        self._windows = [stream.window for stream in lock.streams]
        self._evidence = np.array([stream.evidence for stream in lock.streams])
        self._first = np.ones(len(lock.streams), int)
        self._hops = 0
        self.lag = max((fault.lag for fault in source.faults), default=0)

    @property
    def oldest(self) -> float:
        """The first instant that is still to be read."""
        return self._time

    def run(self, until: float, effort: str, final: bool = False) -> Iterator[Hop]:
        """The hops that read no sample after `until`; if `final`, all that begin before it."""
        while True:
            ahead = self._overlap if final else self._count + self.lag / self._source.period
            if self._time + ahead * self._source.period > until:
                return
            yield self._hop(PASSES[effort])

    def _hop(self, passes: int) -> Hop:
        samples, channel = self._source.read(self._time, self._count), self._channel
        canceller = Canceller(samples, channel.taps, channel.noise)
        z, z_var = canceller.solve()
        present = self._presence(z, z_var)
        clear = moving_sum(power_of(z), 12) < 25 * 2.5 * (1 + z_var).sum()
        clear[: self._overlap // 3] = clear[-self._overlap // 3 :] = False
        usable = present & clear
        phase = self._predicted_phase(z * usable)
        last = self._iterate(canceller, z, z_var, phase, usable, passes)

        seen = usable[:, self._inner].mean(axis=1) > 0.2
        locked = seen & (last.evidence > np.minimum(0.3 * self._evidence, 0.25))
        if 2 * locked.sum() <= seen.sum():
            channel.coast()
        elif channel.is_due(sure=last.var.max() < SURE / 10 and last.excess.max() == 1):
            reach = channel.taps.shape[2] // 2
            symbols = last.symbols[:, self._overlap - reach : reach - self._overlap]
            channel.update(samples[:, self._inner], symbols, last.var, clear[self._inner])
            if channel.gain > FAST_CHANNEL:
                canceller = Canceller(samples, channel.taps, channel.noise)
                last = self._iterate(canceller, *canceller.solve(), phase, usable, passes)

        if not present.all():
            present = self._presence(last.z, last.z_var)
        joint, covariance = canceller.joint()
        columns = slice(self._overlap - 1, -self._overlap)
        hop = Hop(
            (self._time + self._source.period * np.arange(self._count))[columns],
            self._first,
            last.z[:, columns],
            joint[:, columns],
            last.z_var,
            covariance * np.sqrt(np.outer(last.excess, last.excess)),
            phase[:, columns],
            present[:, columns],
        )
        self._advance(phase, locked, last, usable)
        return hop

    def _presence(self, z: np.ndarray, z_var: np.ndarray) -> np.ndarray:
        faintest = [power(constellation.points).min() for constellation in self._constellations]
        return np.array([presence(*stream) for stream in zip(z, z_var, faintest, strict=True)])

    def _predicted_phase(self, z: np.ndarray) -> np.ndarray:
        if not self._drift:
            return np.repeat(self._phase[:, None], self._count, axis=1)
        starts = zip(z, self._constellations, self._phase, self._rate, self._windows, strict=True)
        return np.array([lock_phase(*start) for start in starts])

    def _iterate(
        self,
        canceller: Canceller,
        z: np.ndarray,
        z_var: np.ndarray,
        phase: np.ndarray,
        usable: np.ndarray,
        passes: int,
    ) -> _Pass:
        """Cancels again until the decisions are sure. It also refines `phase`."""
        last = self._decide(z, z_var, phase, usable)
        for _ in range(passes - 1):
            canceller.learn(last.z, last.z_var, last.symbols, last.var)
            z, z_var = canceller.solve()
            for k, products in enumerate(z * last.symbols.conj() if self._drift else []):
                phase[k] = smooth_phase(products, phase[k], self._windows[k])
            last = self._decide(z, z_var, phase, usable)
            if last.var.max() < SURE:
                break
        return last

    def _decide(
        self, z: np.ndarray, z_var: np.ndarray, phase: np.ndarray, usable: np.ndarray
    ) -> _Pass:
        rotation = phasors(phase)
        upright, symbols = z * rotation.conj(), np.empty_like(z)
        weights = (usable / np.maximum(usable.sum(axis=1, keepdims=True), 1)).astype(np.float32)
        excess, var, evidence = np.ones(len(z)), np.zeros(len(z)), np.zeros(len(z))
        for k, constellation in enumerate(self._constellations):
            # Where the channel has moved, the noise is larger than the model says.
            for _ in range(3):
                assumed = z_var[k] * excess[k]
                mean, spread, likelihood = soft_decisions(upright[k], assumed, constellation.points)
                measured = weights[k] @ (power(upright[k] - mean) + spread)
                if measured < 1.25 * assumed:
                    break
                excess[k] = measured / z_var[k]
            symbols[k], var[k] = mean, weights[k] @ spread
            evidence[k] = weights[k] @ likelihood + np.log(weights[k] @ power(z[k]) + 1e-30) + 1
        return _Pass(z, z_var * excess, excess, symbols * rotation * usable, var, evidence)

    def _advance(
        self, phase: np.ndarray, locked: np.ndarray, last: _Pass, usable: np.ndarray
    ) -> None:
        """Predicts the next window's carrier phases, channel and clock."""
        step, source = self._count - 2 * self._overlap, self._source
        self._hops += 1
        whole = locked & (usable[:, self._inner].mean(axis=1) > 0.9)
        self._phase = np.where(locked, phase[:, step], self._phase + self._rate * step)
        self._rate += 0.5 * whole * (slope(phase[:, self._inner]) - self._rate)
        self._evidence += 0.1 * whole * (last.evidence - self._evidence)
        if self._drift and self._hops % 16 == 0:
            for k in np.flatnonzero(whole):
                self._windows[k] = best_window(last.z[k] * last.symbols[k].conj(), phase[k])

        moved = self._channel.has_moved
        self._channel.predict()
        slips = self._channel.recentre() if moved else np.zeros_like(self._first)
        self._first = 1 + slips
        self._phase = (self._phase - self._rate * slips) % (2 * np.pi)
        self._time += step * source.period
        if moved:
            period = source.period * (1 + self._channel.clock_drift(0.2) / step)
            self._source = source._replace(period=period, tuning=self._recentred(source.tuning))

    def _recentred(self, tuning: Tuning) -> Tuning:
        """Moves the matched filter gently after carriers that have drifted far from it."""
        sps = tuning.pulse.sps
        error = tuning.mixer.frequency + self._rate.mean() / (2 * np.pi * sps) - tuning.centre
        if abs(error) * sps < 0.05:
            return tuning
        return tuning._replace(centre=tuning.centre + np.sign(error) * 0.002 / sps)
