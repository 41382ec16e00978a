"""The burst detector, which lets bursts through and skips the silence between them."""

import contextlib
import math
from collections import deque

import numpy as np

from ..budget import Budget
from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.kurtosis import is_modulated
from ..frontend.vectors import NO_VECTORS, Vectors, power_of
from ..model import Model
from ..native import kernels
from .correlation import antennas_correlate
from .silences import Silences

EDGE = 16  # vectors within which a step is known
LONGEST_RAMP = 96
LONGEST_PROBE = 1024
SHORTEST_PROBE = 160  # also what the equaliser may read past a burst's end
REVIEW = 4096  # vectors
RAREST_TEST = 16  # reviews of a silence whose power does not change
RESERVE = 100_000  # see Budget
PROBE_COST, TEST_COST, STEP_COST = 1000, 2500, 20
NOISE = (STATUS_CODES["no_signal"], STATUS_CODES["silent"], STATUS_CODES["too_short"])

Piece = tuple[Vectors, bool]  # and whether its burst ends with it


def _ramp_length(power: np.ndarray) -> int:
    """Of a filter's run-in at the start of `power`."""
    loud = np.flatnonzero(power[:LONGEST_RAMP] > 0.05 * np.mean(power[: 2 * LONGEST_RAMP]))
    return int(loud[0]) if len(loud) and loud[0] >= 3 else 0


class _TooEarly(Exception):
    """A decision needs vectors that have not come."""


class BurstDetector:
    """Fading also makes the power step, so the quiet side of a step only counts as silence if it
    holds no signal and is no stronger than the noise on the loud side.

    Each decision rests on fixed places, counted in vectors, so slicing changes nothing.
    """

    def __init__(
        self, model: Model, block_len: int, margin: int, trim: bool, silences: Silences
    ) -> None:
        """Each burst keeps `margin` vectors of silence. `trim` drops a filter's ramps."""
        self._thorough, self._quick = Decoder(model), Decoder(model, effort="fast")
        self._probe_len = min(block_len, LONGEST_PROBE)
        self._reach = max(self._probe_len, SHORTEST_PROBE)
        self._margin, self._trim = margin, trim
        self._floor, self._pulses_are_noise = 0.0, False
        self._budget, self._past = Budget(RESERVE), 0  # the second: vectors before the last gap
        self._cost = 0  # of the decision in hand
        self.effort = "balanced"
        self.silences = silences
        self._begin()

    def _begin(self) -> None:
        self._finder = kernels.StepFinder(faintest=0.02 if self._trim else 0)
        self._steps: deque[tuple[int, bool]] = deque()  # places, and whether upwards
        self._held, self._first = NO_VECTORS, 0  # from that place on
        self._sent = self._began = self._last_step = self._reviewed = self._wait_for = 0
        self._open: bool | None = None
        self._confirmed = False  # that the burst holds a signal, and not just more noise
        self._untested, self._tested_level = RAREST_TEST, math.inf

    @property
    def oldest(self) -> float:
        """The first instant that may still be put out."""
        index = min(self._sent - self._first, self._held.size - 1)
        return self._held.instants[index] if self._held.size else math.inf

    def feed(self, vectors: Vectors, final: bool = False) -> list[Piece]:
        self._held, self._final = Vectors.join([self._held, vectors]), final
        self._pieces: list[Piece] = []
        self._steps += (steps := self._finder.feed(vectors.values, final))
        if self._held.size and (final or steps or self._finder.horizon >= self._wait_for):
            with contextlib.suppress(_TooEarly):
                self._decide()
        end = self._finder.horizon
        if final:
            if self._trim and self._held.size:
                end -= min(_ramp_length(self._power(end - 2 * LONGEST_RAMP, end)[::-1]), 4 * EDGE)
            self._send(end, ends=False)
            self._pieces.append((NO_VECTORS, True))
            self.silences.end()
            self._past += end
            self._begin()
        else:
            spent = max(min(self._sent, self._reviewed) - self._reach - self._first, 0)
            self._held, self._first = self._held.part(spent), self._first + spent
        return self._pieces

    def _decide(self) -> None:
        """Takes steps and reviews in their order."""
        if self._open is None:
            self._start()
        while True:
            step, rises = self._steps[0] if self._steps else (self._finder.horizon, True)
            due, self._cost = self._reviewed + REVIEW, 0
            end = step if step < due and not rises else min(step, due) - self._margin
            at_end = self._final and not self._steps and step < due
            if self._open and end > self._began + SHORTEST_PROBE and not at_end:
                self._send(end, ends=False)
            if due <= step:
                self._review(due)
            elif self._steps:
                self._consider(step, rises)
                self._last_step = self._steps.popleft()[0]
            else:
                break
            self._budget.spend(self._cost, self._past + min(step, due), self.effort)
        if self._final and not self._open:
            self._review(step)

    def _need(self, end: int) -> int:
        """`end`, or the stream's if that is sooner."""
        if end > self._finder.horizon and not self._final:
            self._wait_for = end
            raise _TooEarly
        return min(end, self._finder.horizon)

    def _next_step(self, after: int, reach: int) -> int:
        """But no further than `reach`."""
        end = min(after + reach, next((p for p, _ in self._steps if p > after), after + reach))
        self._need(after + SHORTEST_PROBE)
        return self._need(end)

    def _values(self, start: int, end: int) -> np.ndarray:
        return self._held.values[:, max(start - self._first, 0) : max(end - self._first, 0)]

    def _power(self, start: int, end: int) -> np.ndarray:
        return power_of(self._values(start, end))

    def _probe(self, start: int, end: int, thorough: bool = False) -> Decisions:
        decoder = self._thorough if thorough and self.effort != "fast" else self._quick
        self._cost += PROBE_COST
        return decoder(self._values(start, min(end, start + self._probe_len))[None])

    def _is_modulated(self, start: int, end: int) -> bool:
        """Echoes and interference keep a signal from decoding here, but not from showing."""
        self._cost += TEST_COST
        values = self._values(start, end)
        # A marker, which gives the margin, means a link, which works on weaker signals.
        return (self._margin > 0 and antennas_correlate(values)) or is_modulated(values)

    def _is_noise(self, start: int, end: int) -> bool:
        starts = range(start, end, self._probe_len)[:3]
        # The quick decoder costs far less on a signal that it cannot fit.
        efforts = [False] if self.effort == "fast" else [False, True]
        return all(
            self._probe(at, end, each).codes[0] in NOISE for each in efforts for at in starts
        )

    def _has_signal(self, start: int, end: int) -> bool:
        return self._is_modulated(start, end) or bool(self._probe(start, end, True).plausible[0])

    def _start(self) -> None:
        end = self._need(2 * LONGEST_RAMP)
        start = _ramp_length(self._power(0, end)) if self._trim else 0
        end = self._next_step(start + EDGE, self._reach)
        if self._is_noise(start, min(end, start + self._probe_len)):
            end = self._next_step(start + EDGE, REVIEW)
            self._open = not self._is_noise(start, end) or self._is_modulated(start, end)
        else:
            self._open = True
        self._sent = self._began = self._reviewed = start

    def _level(self, start: int, end: int) -> float:
        return float(self._power(start, end).sum(dtype=float)) / max(end - start, 1)

    def _review(self, end: int) -> None:
        """Signals may also begin and end with no step."""
        start = max(self._reviewed, self._last_step)
        if end - start >= min(self._probe_len, REVIEW // 2):
            if not self._open:
                self._open = self._silence_has_signal(start, end)
            elif self._signal_has_gone(start, end):
                self._need(end + SHORTEST_PROBE)
                self._send(end - self._margin, ends=True)
                self._open = False
        self._reviewed = end
        if not self._open:
            self._send(end - self._reach, ends=False)

    def _may_test(self, now: int) -> bool:
        return self._budget.allows(self._past + now, self.effort)

    def _signal_has_gone(self, start: int, end: int) -> bool:
        faint = self._floor and self._level(start, end) < 1.5 * self._floor
        if (self._confirmed and not faint) or not self._may_test(end):
            return False
        self._confirmed = self._has_signal(start, end)
        long = end - start > REVIEW // 2
        return not self._confirmed and bool(faint or (long and self._is_noise(start, end)))

    def _silence_has_signal(self, start: int, end: int) -> bool:
        """An AGC may hide a signal's start from the power, so every few reviews look anyway."""
        level = self._level(start, end)
        self._untested += 1
        is_due = self._untested > RAREST_TEST or not 0.5 < level / self._tested_level < 1.08
        if not (is_due and self._may_test(end)):
            return False
        self._untested, self._tested_level = 0, level or math.inf
        self._confirmed = self._has_signal(start, end)
        return self._confirmed

    def _consider(self, place: int, rises: bool) -> None:
        reach = self._reach if rises else max(self._reach // 2, SHORTEST_PROBE)
        first, last = self._last_step, self._next_step(place, reach)
        if not first < place < last:
            return
        before, after = (max(first, place - self._probe_len), place), (place, last)
        # The filter still rings after a fall, and may drown a signal that goes on.
        rung_out = min(place + EDGE, (place + last) // 2), last
        quiet, loud = (before, after) if rises else (rung_out, before)
        if not self._open and not rises:  # a transient may have hidden the start of a signal
            self._send(place, ends=False)
            self._reviewed, self._untested = place, RAREST_TEST
            place = min(place + EDGE // 2 * self._trim, last - 1)  # the filter still rings
            if self._may_test(place) and self._probe(place, last, True).plausible[0]:
                self._send(place, ends=False)
                self._open, self._confirmed = True, False
            return
        whole = (max(first, self._reviewed - self._reach), place)
        if self._open and not self._is_silence(quiet, loud, whole if rises else None):
            self._confirmed = False
            return
        self._floor = self._level(*quiet)
        if rises and self._sent == self._began:  # what seemed a burst was only its run-in
            self._open = False
        self._send(place - self._margin if rises else min(place + self._margin, last), ends=True)
        self._open, self._confirmed, self._began = rises, False, self._sent
        self._reviewed, self._untested = place, RAREST_TEST

    def _is_silence(
        self, quiet: tuple[int, int], loud: tuple[int, int], whole: tuple[int, int] | None
    ) -> bool:
        """`whole` is all of the quiet side, if that has passed."""
        self._cost += STEP_COST
        if not self._may_test(quiet[0]):
            # Pulses of noise are not worth cutting out.
            return not self._pulses_are_noise and self._level(*quiet) < 1.5 * self._floor
        level, loud_level, decisions = self._level(*quiet), self._level(*loud), self._probe(*loud)
        self._pulses_are_noise = decisions.codes[0] in NOISE
        noise = decisions.noise_var[0] * len(self._held.values)
        faint = level < np.fmax(np.minimum(3 * noise, loud_level / 2), 1e-3 * loud_level)
        if not faint or self._probe(*quiet).plausible[0]:
            return False
        if decisions.plausible[0] or level < 1.5 * self._floor:
            return True
        return not self._is_modulated(*(whole or (quiet[0], self._next_step(quiet[0], REVIEW))))

    def _send(self, end: int, ends: bool) -> None:
        end = max(end, self._sent)
        part, self._sent = self._held.part(self._sent - self._first, end - self._first), end
        if self._open:
            self.silences.end()
            if part.size or ends:
                self._pieces.append((part, ends))
        elif part.size:
            start, last = (round(instant) for instant in part.instants[[0, -1]])
            self.silences.add(max(start, 0), last + 1, part.size)
