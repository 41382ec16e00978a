"""From samples to one vector a symbol: conditioning, matched filter and symbol timing.

Every step works on fixed cells of symbols, so how the input is sliced changes nothing. It looks
only a few cells ahead, except at the start of a burst, which is held until it has been surveyed.
"""

from collections.abc import Iterator

import numpy as np

from ..model import Model
from ..native import kernels
from .cells import CELL, Cells
from .conditioning import Conditioner
from .health import Health
from .history import Chunk, History, Tuning
from .pulse import Pulse
from .tuner import LONGEST_SURVEY, USUAL_SURVEY, Tuner
from .vectors import NO_VECTORS, Vectors

BATCH = 8192  # symbols that stay in the processor's cache
SHORTEST_HOLD = 12  # cells
LONGEST_HOLD = 240


class FrontEnd:
    """`carrier` is in cycles a sample. It lags by under a block of `block_len`, or 200 symbols."""

    def __init__(
        self, model: Model, pulse: Pulse, carrier: float, health: Health, block_len: int
    ) -> None:
        self._model = model
        self._lookahead = min(max(block_len // (4 * CELL), 1), 16)
        self._hold = min(max(3 * block_len // (2 * CELL), SHORTEST_HOLD), LONGEST_HOLD)
        self._conditioner = Conditioner(
            round(CELL * pulse.sps), CELL, health, max(self._lookahead, 2), self._hold
        )
        self.tuner = Tuner(model, pulse, carrier, health)
        self._end = 0  # of the conditioned samples
        self._begin()

    def _begin(self) -> None:
        self._history = History(self._model.n_rx)
        self._restart_clock(self._end)
        self._start_hold(0)

    def _restart_clock(self, origin: float) -> None:
        self._cells = Cells(self._history, origin, self.tuner.tuning.pulse, self._model)
        self._clock = kernels.SymbolClock(self._lookahead, self._hold)
        self._unread = origin  # about where the next symbol may be
        self._timed = 0  # cells that the clock has had
        self._burst, self._holding, self._review_at = 0, 0, LONGEST_SURVEY

    def _start_hold(self, cell: int) -> None:
        self._burst, self._holding = cell, self._hold

    def set_carrier(self, carrier: float) -> None:
        self.tuner.set_carrier(carrier, self._unread)
        self._cells.discard_from(self._timed)
        self._start_hold(self._timed)

    def feed(self, samples: np.ndarray) -> Iterator[Chunk]:
        size = round(BATCH * self._cells.sps)
        for start in range(0, samples.shape[1], size):
            clean = self._conditioner.feed(samples[:, start : start + size])
            if clean.size:
                yield from self._take(clean, final=False)

    def finish(self) -> Iterator[Chunk]:
        """Ends this stretch. More samples may follow, as after an overflow."""
        yield from self._take(self._conditioner.finish(), final=True)
        self._begin()

    def _take(self, clean: np.ndarray, final: bool) -> Iterator[Chunk]:
        start, tuning = self._end, self.tuner.tuning
        self._end += clean.shape[1]
        if tuning.pulse.sps == 1:
            instants = np.arange(start, self._end, dtype=float)
            self._unread = self._end
            yield Chunk(Vectors(tuning.mixer(clean, instants), instants), tuning, start, clean)
            return
        self._history.add(start, clean)
        yield Chunk(NO_VECTORS, tuning, start, clean)
        if self._end > self._cells.origin:
            yield from self._run(final)
        oldest = self._timed - LONGEST_SURVEY
        self._cells.forget(oldest)
        self._history.forget(min(self._cells.sample(oldest), self._unread) - 2 * self._cells.pad)

    def _run(self, final: bool) -> Iterator[Chunk]:
        while True:
            cells, tuning = self._cells, self.tuner.tuning
            known = cells.measure(self._unread - cells.sps, self._end, tuning.centre, final)
            free = max(self._timed, self._burst + SHORTEST_HOLD)
            if self._holding:
                until = min(self._burst + self._holding, cells.next_step(free, falls=True))
                if until >= known and not final:
                    break
                self._acquire(min(until, known))
            else:
                # The clock needs the burst's first cell to finish what came before it.
                rise = cells.next_step(free)
                self._time(min(rise + 1, self._review_at, known))
                if self._timed > rise:
                    self._start_hold(rise)
                    self._review_at = max(self._review_at, self._timed + 1)
                elif self._timed == self._review_at:
                    self._review()
                else:
                    break
            if self.tuner.tuning != tuning:
                yield from self._read(tuning)
                self._retune(tuning)
        if final:
            self._time(known)
            self._clock.finish((self._end - 1 - cells.origin) / cells.sps + 0.25)
        yield from self._read(tuning)
        cells.release()

    def _acquire(self, until: int) -> None:
        """Until a first signal has shown, the hold grows: a weak line needs a long survey."""
        was_tuned = self.tuner.acquire(self._cells, self._burst, until, self._end)
        is_whole = until == self._burst + self._holding
        if not self.tuner.has_signal and is_whole and self._holding < LONGEST_SURVEY:
            self._holding = min(4 * self._holding, LONGEST_SURVEY)
            return
        self._holding = 0
        if was_tuned:  # which is all that a review would say
            self._review_at = max(self._review_at, self._burst + LONGEST_SURVEY)
        elif self.tuner.is_rough:
            self._review_at = max(self._burst + USUAL_SURVEY, until, self._timed)

    def _review(self) -> None:
        self.tuner.review(self._cells, self._timed, self._clock.locked)
        self._review_at = self._timed + LONGEST_SURVEY

    def _retune(self, old: Tuning) -> None:
        new = self.tuner.tuning
        if new.pulse != old.pulse:
            self._restart_clock(self._unread)
        elif new.centre != old.centre:
            self._cells.discard_from(self._timed)

    def _time(self, until: int) -> None:
        self._clock.advance(self._cells.ripples, self._timed, until)
        self._timed = until

    def _read(self, tuning: Tuning) -> Iterator[Chunk]:
        """The symbols that the clock has settled."""
        cells = self._cells
        instants = self._clock.take(cells.origin, cells.sps)
        if len(instants):
            values = cells.read(instants, tuning)
            self._unread = instants.item(-1) + 0.75 * cells.sps
            yield Chunk(Vectors(values, instants), tuning, self._end, values[:, :0])
