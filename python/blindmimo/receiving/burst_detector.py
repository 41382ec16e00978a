"""The burst detector, which lets bursts through and skips the silence between them.

A burst opens where an emission begins, and closes where one ends and leaves no signal. Signals may
also come and go with no such step, so at intervals it reviews what has passed. Each decision rests
on fixed places, counted in vectors, so slicing changes nothing.
"""

import contextlib
import math
from collections import deque

import numpy as np

from ..frontend.vectors import NO_VECTORS, Vectors, power_of
from ..native import kernels
from .signal_test import SignalTest, few_rows, is_faint
from .silences import Silences

# In vectors.
EDGE = 16  # within which a step is known, and the filter rings
LONGEST_RAMP = 96  # of a filter's run-in
SHORTEST_LOOK = 160  # past a step; also what the equaliser may read past a burst's end
SURE_LOOK = 1024  # in which a constellation's kurtosis shows through echoes
REVIEW = 4096
RAMP_LEVEL, RINGING = 0.05, 0.02  # of a burst's power

Piece = tuple[Vectors, bool]  # and whether its burst ends with it


def _ramp_length(power: np.ndarray) -> int:
    """Of a filter's run-in at the start of `power`."""
    loud = np.flatnonzero(power[:LONGEST_RAMP] > RAMP_LEVEL * np.mean(power))
    return int(loud[0]) if len(loud) and loud[0] >= 3 else 0


class _TooEarly(Exception):
    """A decision needs vectors that have not come."""


class BurstDetector:
    def __init__(self, test: SignalTest, margin: int, trim: bool, silences: Silences) -> None:
        """Each burst keeps `margin` vectors of silence. `trim` drops a filter's ramps."""
        self._test, self._margin, self._trim, self._silences = test, margin, trim, silences
        self._look = max(test.probe_len, SHORTEST_LOOK)
        self._begin()

    def _begin(self) -> None:
        self._finder = kernels.StepFinder(faintest=RINGING * self._trim)
        self._steps: deque[tuple[int, bool]] = deque()  # places, and whether upwards
        self._held, self._first = NO_VECTORS, 0  # from that place on
        self._sent = self._began = self._last_step = self._reviewed = self._wait_for = 0
        self._open: bool | None = None
        self._confirmed = False  # that the burst holds a signal, and not just more noise

    @property
    def oldest(self) -> float:
        """The first instant that may still be put out."""
        index = min(self._sent - self._first, self._held.size - 1)
        return self._held.instants[index] if self._held.size else math.inf

    def feed(self, parts: list[Vectors], final: bool = False) -> list[Piece]:
        known = self._held.size
        self._held, self._final = Vectors.join([self._held, *parts]), final
        self._spans: list[tuple[int, int, bool]] = []  # of the pieces that this call puts out
        self._steps += (steps := self._finder.feed(few_rows(self._held.values[:, known:]), final))
        if self._held.size and (final or steps or self._finder.horizon >= self._wait_for):
            with contextlib.suppress(_TooEarly):
                self._decide()
        if final:
            self._finish(self._finder.horizon)
        held, first = self._held, self._first
        pieces = [(held.part(start - first, end - first), ends) for start, end, ends in self._spans]
        if final:
            self._begin()
            return [*pieces, (NO_VECTORS, True)]
        spent = max(min(self._sent, self._reviewed) - self._look - first, 0)
        self._held, self._first = held.part(spent), first + spent
        return pieces

    def _finish(self, end: int) -> None:
        if self._trim and self._held.size:
            backwards = power_of(self._values(end - 2 * LONGEST_RAMP, end))[::-1]
            end -= min(_ramp_length(backwards), 4 * EDGE)
        self._send(end)
        self._silences.end()

    def _decide(self) -> None:
        """Takes steps and reviews in their order."""
        if self._open is None:
            self._start()
        while True:
            step, rises = self._steps[0] if self._steps else (self._finder.horizon, True)
            due = self._reviewed + REVIEW
            end = step if step < due and not rises else min(step, due) - self._margin
            at_end = self._final and not self._steps and step < due
            if self._open and end > self._began + SHORTEST_LOOK and not at_end:
                self._send(end)
            if due <= step:
                self._review(due)
            elif not self._open and self._reviewed < step and (self._steps or at_end):
                self._review(step)
            elif self._steps:
                self._consider(step, rises)
                self._last_step = self._steps.popleft()[0]
            else:
                return

    def _need(self, end: int) -> int:
        """`end`, or the stream's if that is sooner."""
        if end > self._finder.horizon and not self._final:
            self._wait_for = end
            raise _TooEarly
        return min(end, self._finder.horizon)

    def _next_step(self, after: int, look: int) -> int:
        """But no further than `look`."""
        end = min(after + look, next((p for p, _ in self._steps if p > after), after + look))
        self._need(after + SHORTEST_LOOK)
        return self._need(end)

    def _values(self, start: int, end: int) -> np.ndarray:
        return self._held.values[:, max(start - self._first, 0) : max(end - self._first, 0)]

    def _between(self, start: int, end: int) -> np.ndarray:
        """Less the ends, where a louder neighbour still rings."""
        edge = min(EDGE, (end - start) // 4)
        return self._values(start + edge, end - edge)

    def _start(self) -> None:
        end = self._need(2 * LONGEST_RAMP)
        start = _ramp_length(power_of(self._values(0, end))) if self._trim else 0
        values = self._values(start, self._next_step(start + EDGE, self._look))
        self._open = not self._test.is_noise(values)
        self._sent = self._began = self._reviewed = start

    def _review(self, end: int) -> None:
        start, test = max(self._reviewed, self._last_step), self._test
        values = self._between(start, end)
        if end - start < min(test.probe_len, REVIEW // 2):
            pass
        elif not self._open:
            if not test.is_background(values):
                self._open = self._confirmed = test.is_signal(values)
                if not self._open:
                    test.learn_background(values)
        elif self._has_gone(values):
            self._need(end + SHORTEST_LOOK)
            test.learn_background(values)
            self._send(end - self._margin, ends=True)
            self._open = False
        self._reviewed = end
        if not self._open:
            self._send(end - self._look)

    def _has_gone(self, values: np.ndarray) -> bool:
        if self._test.is_background(values):
            return True
        self._confirmed = self._confirmed or self._test.is_signal(values)
        return not self._confirmed and values.shape[1] > REVIEW // 2 and self._test.is_noise(values)

    def _consider(self, place: int, rises: bool) -> None:
        look = self._look if rises else max(self._look // 2, SHORTEST_LOOK)
        first, last = self._last_step, self._next_step(place, look)
        if not first < place < last:
            return
        if self._open and not self._is_edge(first, place, last, rises):
            self._confirmed = False
            return
        if rises and self._sent == self._began:  # what seemed a burst was only its run-in
            self._open = False
        margin = min(self._margin, last - place) if self._open else 0
        self._send(place - self._margin if rises else place + margin, ends=True)
        self._open, self._confirmed, self._began, self._reviewed = rises, False, self._sent, place

    def _is_edge(self, first: int, place: int, last: int, rises: bool) -> bool:
        """Fading also makes steps, so the quiet side of this one must hold no signal."""
        test, before = self._test, (max(first, place - self._test.probe_len), place)
        quiet = self._between(*(before if rises else (place, last)))
        loud = self._values(*((place, last) if rises else before))
        if test.is_background(quiet):
            return True
        if test.probe(quiet).plausible[0]:
            return False
        is_silent = is_faint(quiet, loud, fit := test.probe(loud))
        if not fit.plausible[0]:  # so the fit does not tell the noise
            if rises:
                quiet = self._between(max(first, self._reviewed - self._look), place)
            else:
                quiet = self._between(place, self._next_step(place, REVIEW))
            is_silent = (is_silent or quiet.shape[1] > SURE_LOOK) and not test.is_modulated(quiet)
        if is_silent:
            test.learn_background(quiet)
        return is_silent

    def _send(self, end: int, ends: bool = False) -> None:
        start, end = self._sent, max(end, self._sent)
        self._sent = end
        if self._open:
            self._silences.end()
            # A burst goes out in one piece, which spares a copy to join them.
            if self._spans and self._spans[-1][1:] == (start, False):
                start = self._spans.pop()[0]
            if start < end or ends:
                self._spans.append((start, end, ends))
        elif (skipped := self._held.instants[start - self._first : end - self._first]).size:
            first, last = round(skipped.item(0)), round(skipped.item(-1))
            self._silences.add(max(first, 0), last + 1, skipped.size)
