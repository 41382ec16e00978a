"""Finds where the received power steps, as it does at the edges of a burst."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

CELL = 16
WINDOW = 3  # cells that are compared on each side of a step
STEP = 3.0  # in power
CONTEXT = 2 * WINDOW * CELL
LONGEST_GROUP = 4 * WINDOW  # cells, after which a steady slope is taken as another step


class Step(NamedTuple):
    place: int
    rises: bool


def ramp_length(power: np.ndarray) -> int:
    """Of a filter's run-in at the start of `power`."""
    loud = np.flatnonzero(power[:CONTEXT] > 0.05 * np.mean(power[: 2 * CONTEXT]))
    return int(loud[0]) if len(loud) and loud[0] >= 3 else 0


class StepFinder:
    """Places count vectors from the first. Below `faintest` of the loud side is silence.

    Attributes:
        horizon: every step up to this place has been given, and no other.
    """

    def __init__(self, faintest: float) -> None:
        self._faintest = faintest
        self._power = np.zeros(0, np.float32)
        self._first = self.horizon = 0  # the first: the place of `_power`
        self._found: list[Step] = []

    def feed(self, power: np.ndarray, final: bool) -> list[Step]:
        self._power = power = np.concatenate([self._power, power])
        cells = power[: len(power) // CELL * CELL].reshape(-1, CELL).sum(axis=1, dtype=float)
        done = max(len(cells) + 1 - 2 * WINDOW, 0)
        steps: list[Step] = []
        if done and cells.max() > STEP * cells.min():
            means = (cells[:-2] + cells[1:-1] + cells[2:]) / (WINDOW * CELL)
            done, steps = self._search(means, final)
        self._power, self._first = power[done * CELL :], self._first + done * CELL
        # A step lies near the middle of its two windows.
        self.horizon = self._first + (len(self._power) if final else CELL)
        steps = sorted(self._found + steps)
        self._found = [step for step in steps if step.place > self.horizon]
        return steps[: len(steps) - len(self._found)]

    def _search(self, means: np.ndarray, final: bool) -> tuple[int, list[Step]]:
        """Also returns how many cells are done with. A group of cells shows one step."""
        floor = 1e-12 * np.maximum(means[WINDOW:], means[:-WINDOW]) + 1e-300
        rise = np.log((means[WINDOW:] + floor) / (means[:-WINDOW] + floor))
        sides = np.sign(rise) * (np.abs(rise) > np.log(STEP))
        edges = [0, *(np.flatnonzero(np.diff(sides)) + 1).tolist(), len(sides)]
        steps: list[Step] = []
        for start, end in pairwise(edges):
            for first in range(start, end, LONGEST_GROUP) if sides[start] else []:
                last = min(first + LONGEST_GROUP, end)
                if last == len(sides) and not final:
                    return first, steps
                # A filter's run-in may rise further from zero than the burst does from it.
                near = means[first : last + WINDOW]
                near = np.log(near + 1e-3 * near.max())
                cell = first + int(np.abs(near[WINDOW:] - near[:-WINDOW]).argmax())
                steps.append(self._locate(cell, means[cell], means[cell + WINDOW]))
        return len(sides), steps

    def _locate(self, cell: int, before: float, after: float) -> Step:
        """The likeliest place for a change from one level of Gaussian noise to the other."""
        least = max(self._faintest, 1e-12) * max(before, after)
        before, after = max(before, least), max(after, least)
        near = self._power[(cell + 1) * CELL : cell * CELL + CONTEXT].astype(float)
        favour = near * (1 / before - 1 / after) + np.log(before / after)
        place = self._first + (cell + 1) * CELL + 1 + int(np.cumsum(favour).argmin())
        return Step(place, bool(after > before))
