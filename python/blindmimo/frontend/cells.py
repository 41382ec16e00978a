"""The matched filter's output, summed over each cell of symbols."""

import cmath
import math
import sys
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..native import kernels
from .history import History, Tuning
from .pulse import Pulse

CELL: int = kernels.SymbolClock.CELL
LINE = 7.0  # over what noise gives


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
        ripples: of the cells that are known.
    """

    def __init__(self, history: History, origin: float, pulse: Pulse, model: Model) -> None:
        self.history, self.origin, self.sps = history, origin, pulse.sps
        self._pulse, self._is_complex = pulse, model.complex_samples
        # Fewer looks at each symbol would alias the power's spectrum onto its line.
        self._looks = 3 if pulse.shape == "rrc" else 5
        self.pad = math.ceil(pulse.sps) + pulse.bank.shape[1] // 2 + 1 if pulse.sps > 1 else 0
        self.ripples = kernels.Ripples(0)
        self._filter: tuple[float, float, float, kernels.MatchedFilter] | None = None

    def sample(self, cell: float) -> float:
        return self.origin + cell * CELL * self.sps

    def discard_from(self, cell: int) -> None:
        self.ripples.keep(0, cell)

    def forget(self, before: int) -> None:
        self.ripples.keep(before, sys.maxsize)

    def release(self) -> None:
        """Drops the filter's copy of the samples, which is out of date once more have come."""
        self._filter = None

    def _matched(self, start: float, end: float, centre: float) -> kernels.MatchedFilter:
        kept = self._filter
        if not (kept and kept[0] <= start and end <= kept[1] and kept[2] == centre):
            low = (math.floor(start) - self.pad) // 16 * 16
            matched = self.history.matched(low, math.ceil(end) + self.pad, centre)
            self._filter = kept = (start, end, centre, matched)
        return kept[3]

    def _extend(self, ripples: kernels.Ripples, start: float, last: int, centre: float) -> None:
        matched = self._matched(min(start, self.sample(ripples.end)), self.sample(last), centre)
        ripples.measure(matched, self._pulse.rough_bank, self.origin, self.sps, self._looks, last)

    def measure(self, unread: float, end: int, centre: float, final: bool) -> int:
        """As far as samples up to `end` allow. Returns the first cell that is not known."""
        count = (end - self.origin - (0 if final else self.pad + 1)) / (CELL * self.sps)
        known, last = self.ripples.end, math.ceil(count) if final else int(count)
        if last > known:
            self._extend(self.ripples, unread, last, centre)
        return max(last, known)

    def read(self, instants: np.ndarray, tuning: Tuning) -> np.ndarray:
        matched = self._matched(instants.item(0), instants.item(-1), tuning.centre)
        values = matched.read(self._pulse.bank, instants, *tuning.mixer)
        return values if self._is_complex else values.real.copy()

    def next_step(self, since: int, falls: bool = False) -> int:
        """The first known cell at which the power has risen, or with `falls`, changed."""
        return self.ripples.next_step(since, falls)

    def look(self, first: int, last: int, centre: float | None = None) -> Look:
        """As they were measured, or else again with the filter at `centre`."""
        ripples = self.ripples
        if centre is not None:
            self._extend(ripples := kernels.Ripples(first), math.inf, last, centre)
        sums = ripples.look(first, last)
        # What passes is centred half way between the filter and the signal.
        centroid = self._looks * cmath.phase(sums.turn) / math.pi if self._is_complex else 0
        on_rate = abs(sums.beat) ** 2 > LINE * sums.chance
        return Look(sums.loudest, sums.power / (last - first), centroid, sums.clarity, on_rate)
