"""DC removal, matched filter and symbol timing, on a stream."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..native import kernels
from .health import Health
from .pulse import Pulse
from .timing import CELL, MARGIN, SymbolClock

# Work is done in chunks of this many symbols, so that how the input is sliced changes nothing.
CHUNK = 8192
DC_MEMORY = 0.97  # from chunk to chunk
LARGEST_OFFSET = 0.12  # of the symbol rate; QAM at an eighth looks like QAM at minus an eighth
LARGEST_SAMPLE = 1e18  # its square fits single precision


class Vectors(NamedTuple):
    values: np.ndarray  # (n_rx, count), one for each symbol
    instants: np.ndarray  # (count,) where each was taken, in samples of the input

    @property
    def size(self) -> int:
        return len(self.instants)

    def part(self, start: int, end: int | None = None) -> "Vectors":
        return Vectors(self.values[:, start:end], self.instants[start:end])

    @staticmethod
    def join(pieces: "list[Vectors]") -> "Vectors":
        pieces = [piece for piece in pieces if piece.size] or [NO_VECTORS]
        if len(pieces) == 1:
            return pieces[0]
        return Vectors(*(np.concatenate(column, axis=-1) for column in zip(*pieces, strict=True)))


NO_VECTORS = Vectors(np.zeros((0, 0)), np.zeros(0))


def power_of(values: np.ndarray) -> np.ndarray:
    """Of each vector, summed over the antennas."""
    return (
        (values.real**2 + values.imag**2).sum(axis=0)
        if np.iscomplexobj(values)
        else (values**2).sum(axis=0)
    )


def finite(samples: np.ndarray, health: Health) -> np.ndarray:
    """In single precision, with zeros for what is not a number."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(
            samples, np.complex64 if np.iscomplexobj(samples) else np.float32
        )
        parts = samples.view(np.float32)
        if not parts.size or -LARGEST_SAMPLE < parts.min() <= parts.max() < LARGEST_SAMPLE:
            return samples
        usable = np.abs(samples) < LARGEST_SAMPLE
    health.say_once(
        "finite",
        "some samples are NaN, infinite or huge, and are taken as zero; "
        "is the sample format right?",
    )
    return np.where(usable, samples, 0)


class FrontEnd:
    """Turns samples into vectors. `carrier` is in cycles a sample."""

    def __init__(self, pulse: Pulse, carrier: float, warn: Callable[[str], None]) -> None:
        self._sps, self._carrier = pulse.sps, carrier
        self.health = Health(pulse.sps, warn)
        self._bank = pulse.filter_bank() if pulse.sps > 1 else None
        self._rough_bank = pulse.filter_bank(rough=True)
        self._pad = 0 if self._bank is None else self._bank.shape[1] // 2 + 1
        self._margin = 0 if self._bank is None else MARGIN * CELL
        self._dc_total, self._dc_count = np.zeros(1), 0.0
        self._offset = 0.0  # where the filter is centred, in cycles a symbol from the carrier
        self._origin = 0  # of this unbroken stretch, in the whole input
        self._begin()

    def _begin(self) -> None:
        self._pieces: list[np.ndarray] = []
        self._first = self._end = 0  # the samples held, from the origin
        self._done = 0  # nominal symbols
        self._clock = SymbolClock()

    def feed(self, samples: np.ndarray) -> Iterator[Vectors]:
        self._pieces.append(finite(samples, self.health))
        self._end += samples.shape[1]
        while (self._done + CHUNK + self._margin + 1) * self._sps + 2 * self._pad <= self._end:
            yield self._chunk(self._done + CHUNK)
        if self._pieces and np.may_share_memory(self._pieces[-1], samples):
            self._pieces[-1] = self._pieces[-1].copy()  # the caller may reuse its array

    def finish(self) -> Iterator[Vectors]:
        """Ends this stretch. More samples may follow, as after an overflow."""
        last = self._end if self._bank is None else (self._end - 1) / self._sps + 0.25
        while self._end and self._done < last:
            yield self._chunk(min(self._done + CHUNK, last))
        self._origin += self._end
        self._begin()

    def _chunk(self, until: float) -> Vectors:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces, axis=1)]
        held, start = self._pieces[0], self._done
        fresh = held[
            :,
            math.floor(start * self._sps) - self._first : math.ceil(until * self._sps)
            - self._first,
        ]
        dc = self._find_dc(fresh)
        if self._bank is None:
            values, instants = fresh - dc[:, None], np.arange(start, until, dtype=float)
        else:
            values, instants = self._filter(held, dc, until)
        instants += self._origin
        if self._carrier:
            values = values * np.exp(-2j * np.pi * (self._carrier * instants % 1)).astype(
                np.complex64
            )
        self._done += CHUNK
        spent = max(
            math.floor((self._done - self._margin - 1) * self._sps) - 2 * self._pad - self._first, 0
        )
        self._pieces, self._first = [held[:, spent:]], self._first + spent
        return Vectors(values, instants)

    def _find_dc(self, samples: np.ndarray) -> np.ndarray:
        if not samples.size:
            return np.zeros(len(samples), samples.dtype)
        self._dc_total = DC_MEMORY * self._dc_total + samples.sum(axis=1)
        self._dc_count = DC_MEMORY * self._dc_count + samples.shape[1]
        dc = self._dc_total / self._dc_count
        some = samples[:, :: max(samples.shape[1] // 1024, 1)] - dc[:, None]
        spread = np.einsum("it,jt->ij", some, some.conj()) / some.shape[1]
        power = spread.trace().real
        self.health.check(samples, power)
        # The symbols have a mean of their own, by chance. Taking that out would only add noise.
        whitened = np.linalg.solve(spread + (1e-9 * power + 1e-200) * np.eye(len(dc)), dc)
        evident = (dc.conj() @ whitened).real * self._dc_count / self._sps > 2 * len(dc) + 8
        return (dc * evident).astype(samples.dtype)

    def _filter(
        self, held: np.ndarray, dc: np.ndarray, until: float
    ) -> tuple[np.ndarray, np.ndarray]:
        origin = max(self._done - self._margin, 0)
        cells = math.ceil((min(until + self._margin, self._end / self._sps + 1) - origin) / CELL)
        low = math.floor((origin - 1) * self._sps) - self._pad
        high = math.ceil((origin + cells * CELL + 1) * self._sps) + self._pad
        window = np.empty((len(held), high - low), np.complex64)
        present = held[:, max(low - self._first, 0) : high - self._first]
        lead = max(self._first - low, 0)
        window[:, :lead] = window[:, lead + present.shape[1] :] = dc[:, None]
        window[:, lead : lead + present.shape[1]] = present

        turns, settled = np.iscomplexobj(held) or bool(self._carrier), self._offset
        clearest, kept = -1.0, settled
        for _ in range(5):
            tried = self._offset
            trial = kernels.MatchedFilter(
                window, dc.astype(np.complex64), self._carrier + tried / self._sps
            )
            sums = (
                trial.measure(self._rough_bank, origin * self._sps - low, self._sps, cells, CELL)
                .sum(axis=0)
                .T
            )
            # Uneven noise also pulls the filter, but that weakens the symbols' ripple.
            if (clarity := abs(np.vdot(sums[1, :-1], sums[1, 1:]))) < clearest:
                self._offset = kept
                break
            matched, (power, ripple, turn), clearest, kept = trial, sums, clarity, tried
            if not turns or not self._recentre(turn):
                break
        times = self._clock.instants(power.real, ripple, origin, self._done or -0.25, until)
        values = matched.read(self._bank, times * self._sps - low)
        if not self._clock.locked:
            self._offset = settled
        elif abs(self._offset) > LARGEST_OFFSET:
            self.health.say_once(
                "offset",
                f"the signal is about {self._offset:+.0%} of the symbol rate off centre, and the "
                f"limit is {LARGEST_OFFSET:.0%}; give its frequency as the carrier",
            )
        return values if turns else values.real, times * self._sps

    def _recentre(self, turn: np.ndarray) -> bool:
        """Moves the filter towards the middle of the signal. True if it was far out."""
        # What passes is centred half way between the filter and the signal.
        error = 2 * float(np.angle(turn.sum())) / np.pi
        far = abs(error) > max(0.02, 2 * (CELL * len(turn)) ** -0.5)
        self._offset = float(np.clip(self._offset + error * (1 if far else 0.25), -0.3, 0.3))
        return far
