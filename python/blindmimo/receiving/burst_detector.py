"""The burst detector, which lets bursts through and skips the silence between them."""

import math
from collections.abc import Iterator

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.kurtosis import is_modulated
from ..frontend.vectors import NO_VECTORS, Vectors, power_of
from ..model import Model
from .silences import Silences

CELL = 16
WINDOW = 3  # cells that are compared on each side of a step
STEP = 3.0  # in power
CONTEXT = 2 * WINDOW * CELL
LONGEST_PROBE = 1024
LONGEST_TEST = 4096
NOISE = (STATUS_CODES["no_signal"], STATUS_CODES["silent"], STATUS_CODES["too_short"])


def _steps(power: np.ndarray, faintest: float) -> list[tuple[int, bool]]:
    """Where the power steps, and whether upwards. Below `faintest` of the loud side is silence."""
    cells = power[: len(power) // CELL * CELL].reshape(-1, CELL).mean(axis=1, dtype=float)
    if len(cells) < 2 * WINDOW:
        return []
    means = np.convolve(cells, np.ones(WINDOW) / WINDOW, "valid") + 1e-12 * cells.max() + 1e-300
    rise = np.log(means[WINDOW:] / means[:-WINDOW])
    side = np.sign(rise) * (np.abs(rise) > np.log(STEP))
    if not side.any():
        return []
    steps = []
    for group in np.split(np.arange(len(side)), np.flatnonzero(np.diff(side)) + 1):
        if side[group[0]]:
            cell = group[np.abs(rise[group]).argmax()]
            levels = means[[cell, cell + WINDOW]]
            before, after = np.maximum(levels, faintest * levels.max())
            # The likeliest place for a change from one level of Gaussian noise to the other.
            near = power[cell * CELL : (cell + 2 * WINDOW) * CELL].astype(float)
            favour = near * (1 / before - 1 / after) + np.log(before / after)
            steps.append((cell * CELL + 1 + int(np.cumsum(favour).argmin()), bool(after > before)))
    return sorted(steps)


def _ramp(power: np.ndarray) -> int:
    """The length of a filter's run-in at the start of `power`."""
    loud = np.flatnonzero(power[:CONTEXT] > 0.05 * np.mean(power[: 2 * CONTEXT]))
    return int(loud[0]) if len(loud) and loud[0] >= 3 else 0


class BurstDetector:
    """Yields (vectors, whether their burst ends with them).

    Fading also makes the power step, so the quiet side of a step only counts as silence if it
    holds no signal and is no stronger than the noise on the loud side.
    """

    def __init__(self, model: Model, block_len: int, margin: int, trim: bool) -> None:
        """Each burst keeps `margin` vectors of silence. `trim` drops a filter's ramps."""
        self._decoder = Decoder(model)
        self._quick = Decoder(model, effort="fast")
        self._probe_len = min(block_len, LONGEST_PROBE)
        self._margin, self._trim = margin, trim
        self._floor = 0.0
        self.silences = Silences()
        self._begin()

    def _begin(self) -> None:
        self._held, self._sent = NO_VECTORS, 0  # the first `_sent` are only kept as context
        self._open: bool | None = None
        self._confirmed = False  # that the burst holds a signal, and not just more noise

    @property
    def oldest(self) -> float:
        """The first instant that may still be yielded."""
        return self._held.instants[0] if self._held.size else math.inf

    def feed(self, vectors: Vectors, final: bool = False) -> Iterator[tuple[Vectors, bool]]:
        self._held = held = Vectors.join([self._held, vectors])
        keep = max(self._probe_len, CONTEXT)
        end = held.size if final else held.size - keep
        if end > self._sent:
            power = power_of(held.values)
            steps = _steps(power, faintest=0.02 if self._trim else 0)
            edges = np.array([0, *(place for place, _ in steps), held.size])
            if self._trim and self._open is None:
                self._sent = _ramp(power)
            if self._trim and final:
                end = max(end - _ramp(power[::-1]), self._sent)
            yield from self._review(
                power, int(edges[edges > self._sent + CELL].min(initial=held.size))
            )
            for index, (place, rises) in enumerate(steps):
                if self._sent <= place < end:
                    yield from self._consider(power, edges[index : index + 3], rises)
            yield from self._send(end, ends=False)
            spent = max(self._sent - keep, 0)
            self._held, self._sent = held.part(spent), self._sent - spent
        if final:
            yield NO_VECTORS, True
            self.silences.end()
            self._begin()

    def _probe(self, decoder: Decoder, start: int, end: int) -> Decisions:
        return decoder(self._held.values[None, :, start : min(end, start + self._probe_len)])

    def _is_modulated(self, start: int, end: int) -> bool:
        """Echoes and interference keep a signal from decoding here, but not from showing."""
        return any(
            is_modulated(self._held.values[:, at : min(at + LONGEST_TEST, end)])
            for at in range(start, end, LONGEST_TEST)
        )

    def _review(self, power: np.ndarray, next_step: int) -> Iterator[tuple[Vectors, bool]]:
        """Signals may also begin and end with no step."""
        start = self._sent
        if self._open is None:
            self._open = not self._is_noise(start, next_step)
        elif not self._open:
            self._open = self._has_signal(start, next_step)
        elif not self._confirmed or power[start:next_step].mean() < 1.5 * self._floor:
            self._confirmed = self._has_signal(start, next_step)
            faint = power[start:next_step].mean() < 1.5 * self._floor
            long = next_step - start > LONGEST_TEST
            if not self._confirmed and (faint or (long and self._is_noise(start, next_step))):
                yield NO_VECTORS, True
                self._open = False

    def _is_noise(self, start: int, end: int) -> bool:
        starts = range(start, end, self._probe_len)[:3]
        probes = (self._probe(self._decoder, at, end).codes[0] for at in starts)
        return all(code in NOISE for code in probes) and not self._is_modulated(start, end)

    def _has_signal(self, start: int, end: int) -> bool:
        return bool(self._probe(self._decoder, start, end).plausible[0]) or self._is_modulated(
            start, end
        )

    def _consider(
        self, power: np.ndarray, edges: np.ndarray, rises: bool
    ) -> Iterator[tuple[Vectors, bool]]:
        first, place, last = map(int, edges)
        if not first < place < last:
            return
        before = (max(first, place - self._probe_len), place)
        after = (place, min(last, place + self._probe_len))
        quiet, loud = (before, after) if rises else (after, before)
        level = power[slice(*quiet)].mean()
        if not self._open and not rises:  # a transient may have hidden the start of a signal
            place = min(place + CELL // 2 * self._trim, last - 1)  # the filter still rings
            if self._has_signal(place, last):
                yield from self._send(place, ends=True)
                self._open = True
            return
        if self._open:
            found, loud_level = self._probe(self._quick, *loud), power[slice(*loud)].mean()
            noise = found.noise_var[0] * len(self._held.values)
            faint = level < np.fmax(np.minimum(3 * noise, loud_level / 2), 1e-3 * loud_level)
            if not faint or self._probe(self._quick, *quiet).plausible[0]:
                return
            whole = (first, place) if rises else (place, last)
            if not found.plausible[0] and level > 1.5 * self._floor and self._is_modulated(*whole):
                return
        self._floor = float(level)
        if rises and self._open:  # silence that began before anything could tell
            yield from self._send(max(first, self._sent), ends=True)
            self._open = False
        yield from self._send(
            place - self._margin if rises else min(place + self._margin, last), ends=True
        )
        self._open, self._confirmed = rises, False

    def _send(self, end: int, ends: bool) -> Iterator[tuple[Vectors, bool]]:
        part, self._sent = self._held.part(self._sent, max(end, self._sent)), max(end, self._sent)
        if self._open:
            self.silences.end()
            yield part, ends
        elif part.size:
            start, last = (round(instant) for instant in part.instants[[0, -1]])
            self.silences.add(max(start, 0), last + 1, part.size)
