"""The matched filter's output, summed over each cell of symbols."""

import cmath
import math
import sys
from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from ..model import Model
from ..native import kernels
from .history import History, matched_filter
from .pulse import Pulse

CELL: int = kernels.SymbolClock.CELL
STEP = 3.0  # in power
LINE = 7.0  # over what noise gives
CONTEXT = 4  # cells before a step, of which the last may hold its start


class Look(NamedTuple):
    """At a span of cells."""

    power: float  # of the loudest
    mean_power: float
    centroid: float  # of the spectrum, in symbol rates from the filter's centre
    clarity: float  # of the symbol clock's line
    on_rate: bool = False  # whether that line shows at the filter's symbol rate


class Cells:
    """Cell 0 begins at the instant `origin`.

    Attributes:
        pad: samples that the filter needs on each side.
    """

    def __init__(self, history: History, origin: float, pulse: Pulse, model: Model) -> None:
        self.history, self.origin, self.sps = history, origin, pulse.sps
        self._pulse, self._is_complex = pulse, model.complex_samples
        # Fewer looks at each symbol would alias the power's spectrum onto its line.
        self._looks = 3 if pulse.shape == "rrc" else 5
        self.pad = math.ceil(pulse.sps) + pulse.bank.shape[1] // 2 + 1 if pulse.sps > 1 else 0
        self._first, self._sums = 0, np.zeros((0, 3), complex)
        self._rises: list[int] = []  # cells at which the power steps up
        self._steps: list[int] = []  # or either way
        self._filter: tuple[float, float, float, Any] | None = None

    def sample(self, cell: float) -> float:
        return self.origin + cell * CELL * self.sps

    def between(self, first: int, last: int) -> np.ndarray:
        """(cells, 3), as Ripple in lib/sync/matched_filter.h."""
        return self._sums[first - self._first : last - self._first]

    def discard_from(self, cell: int) -> None:
        self._sums = self._sums[: cell - self._first]
        for cells in (self._rises, self._steps):
            del cells[bisect_left(cells, cell) :]

    def forget(self, before: int) -> None:
        if before > self._first:
            self._first, self._sums = before, self._sums[before - self._first :]
            for cells in (self._rises, self._steps):
                del cells[: bisect_left(cells, before)]

    def release(self) -> None:
        """Drops the filter's copy of the samples, which is out of date once more have come."""
        self._filter = None

    def _matched(self, start: float, end: float, centre: float) -> Any:
        kept = self._filter
        if not (kept and kept[0] <= start and end <= kept[1] and kept[2] == centre):
            low = (math.floor(start) - self.pad) // 16 * 16
            samples = self.history.window(low, math.ceil(end) + self.pad)
            self._filter = kept = (start, end, centre, matched_filter(samples, centre, low))
        return kept[3]

    def _sum(self, start: float, first: int, last: int, centre: float) -> np.ndarray:
        matched = self._matched(start, self.sample(last), centre)
        bank = self._pulse.rough_bank
        return matched.measure(bank, self.origin, self.sps, self._looks, first, last - first)

    def measure(self, unread: float, end: int, centre: float, final: bool) -> int:
        """As far as samples up to `end` allow. Returns the first cell that is not known."""
        count = (end - self.origin - (0 if final else self.pad + 1)) / (CELL * self.sps)
        known, last = self._first + len(self._sums), math.ceil(count) if final else int(count)
        if last > known:
            self._sums = np.concatenate(
                [self._sums, self._sum(min(unread, self.sample(known)), known, last, centre)]
            )
            self._find_steps(max(known, self._first + CONTEXT))
        return max(last, known)

    def _find_steps(self, since: int) -> None:
        power = self._sums[since - CONTEXT - self._first :, 0].real
        if len(power) > CONTEXT and power.max() > STEP * power.min():
            now, before = power[CONTEXT:], np.array([power[:-4], power[1:-3], power[2:-2]])
            rises = now > STEP * before.max(axis=0)
            self._rises += (since + np.flatnonzero(rises)).tolist()
            self._steps += (
                since + np.flatnonzero(rises | (STEP * now < before.min(axis=0)))
            ).tolist()

    def read(self, instants: np.ndarray, centre: float) -> np.ndarray:
        values = self._matched(instants[0], instants[-1], centre).read(self._pulse.bank, instants)
        return values if self._is_complex else values.real.copy()

    def next_step(self, since: int, falls: bool = False) -> int:
        """The first known cell at which the power has risen, or with `falls`, changed."""
        cells = self._steps if falls else self._rises
        return cells[at] if (at := bisect_left(cells, since)) < len(cells) else sys.maxsize

    def look(self, first: int, last: int, centre: float | None = None) -> Look:
        """As they were measured, or else again with the filter at `centre`."""
        if centre is None:
            sums = self.between(first, last)
        else:
            sums = self._sum(self.sample(first), first, last, centre)
        (power, line, rotation), ripple = sums.sum(axis=0).tolist(), sums[:, 1]
        # What passes is centred half way between the filter and the signal.
        centroid = self._looks * cmath.phase(rotation) / math.pi if self._is_complex else 0
        on_rate = abs(line) ** 2 > LINE * np.vdot(ripple, ripple).real
        clarity = abs(np.vdot(ripple[:-1], ripple[1:]))
        return Look(sums[:, 0].real.max(), power.real / len(sums), centroid, clarity, on_rate)
