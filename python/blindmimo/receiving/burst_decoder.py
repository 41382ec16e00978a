"""Decodes each burst by the flat path or through the equaliser, whichever does better.

A burst begins on the flat path. Blocks that fail, or that show echoes, are held back while the
equaliser is tried on them. The same happens when the equaliser loses its lock. Every choice
rests on a fixed span of blocks, so how the stream is sliced changes nothing.
"""

import math
from collections import deque
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..budget import Budget
from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, STATUS_NAMES, Decisions
from ..equalizing.fir import is_coloured
from ..equalizing.kurtosis import is_modulated
from ..frontend.health import Health
from ..frontend.history import History
from ..frontend.vectors import NO_VECTORS, Vectors, in_blocks
from ..model import Model
from .audit import Auditor, Finding
from .handover import (
    ACQUISITION,
    OVERLAP,
    SHORTEST_ACQUISITION,
    Plan,
    Span,
    can_equalise,
    trial_length,
    try_equaliser,
)
from .paths import EqualisedPath, FlatPath
from .stretch import Stretch

LOOK = 1500  # symbols, most of whose blocks must be suspect before the equaliser is tried
LOOKAHEAD = 400  # symbols after a span, which a lagging antenna may need
LEAST_GAIN_DB = 0.7
SHORTEST_LOOK = 256  # symbols that can show all to be well
ATTEMPT_COST = 160_000  # see Budget


class _Block(NamedTuple):
    stretch: Stretch
    row: int
    start: float
    end: float  # its last instant
    suspect: bool
    message: str | None


def _quality(ok: np.ndarray, snr_db: np.ndarray) -> tuple[float, float]:
    return float(np.mean(ok)), float(
        np.median(np.nan_to_num(snr_db, nan=-99, neginf=-99, posinf=999))
    )


def _is_better(new: Decisions, old: tuple[float, float]) -> bool:
    more_ok, gain_db = np.subtract(_quality(new.plausible, new.snr_db), old)
    # The SNR of failed blocks says little, as a wrong fit may be a close one.
    if more_ok > 0.25:
        return bool(old[0] < 0.25 or gain_db > -1.5)
    return bool(more_ok > -0.15 and gain_db > LEAST_GAIN_DB)


def _is_hopeless(statuses: np.ndarray, vectors: Vectors, model: Model) -> bool:
    """Noise alone; or a flat channel that lacks a transmitter, or is noisy but not jammed."""
    if np.all(statuses == "no_signal"):
        return not is_modulated(vectors.values)
    noisy = np.isin(statuses, ["ok", "low_snr", "no_signal"]).all() and np.any(statuses != "ok")
    lacking = np.mean(statuses == "rank_deficient") >= 0.5
    return bool(lacking or (noisy and model.n_rx == model.n_tx)) and not is_coloured(vectors.values)


class BurstDecoder:
    """Attributes:
    decoder: that of the flat path.
    """

    def __init__(
        self, plan: Plan, decoder: Decoder, seed: int | None, history: History, health: Health
    ) -> None:
        self._plan, self.decoder, self._seed = plan, decoder, seed
        self._history, self._health = history, health
        self._equalise = plan.equalise and can_equalise(plan.model)
        self._auditor = Auditor(history)
        self._budget = Budget(3.5 * ATTEMPT_COST)  # of attempts
        self._begin()

    def _begin(self) -> None:
        self._input = NO_VECTORS  # from the first vector that has not been put out
        self._unfed, self._final = NO_VECTORS, False
        self._last: _Block | None = None  # that was put out
        self._failures = 0
        self._settled = -math.inf  # the end of the span for which a path was last chosen
        self._take_path(FlatPath(self.decoder, self._plan.frame_sync()))

    def _take_path(self, path: FlatPath | EqualisedPath) -> None:
        self._path = path
        self._auditor.begin_burst()
        self._held: deque[_Block] = deque()
        self._flushed = False  # whether the path has had the end of the burst

    @property
    def oldest(self) -> float:
        """The first instant that may still be decoded."""
        return self._input.instants[0] if self._input.size else math.inf

    def feed(self, vectors: Vectors, final: bool) -> list[Stretch]:
        self._input = Vectors.join([self._input, vectors])
        self._unfed = Vectors.join([self._unfed, vectors])
        self._final, released = final, []
        while True:
            if self._held and self._may_go(self._held[0]):
                self._last = self._held.popleft()
                released.append(self._last)
            elif not self._step():
                break
        if final:
            self._begin()
        elif self._input.size:
            self._input = self._input.since(min(self._resume, self._input.instants[-1]))
        return self._put_out(released)

    def _step(self) -> bool:
        """Feeds the path some more. False if there is no more.

        Blocks that fail are dear to decode, so it runs far ahead only while all is well.
        """
        if self._flushed or not (self._unfed.size or self._final):
            return False
        wary = isinstance(self._path, FlatPath) and (
            self._held or not self._last or self._last.suspect
        )
        count = self._unfed.size
        if wary and count and self._may_try(self._unfed.instants[-1]):
            count = LOOK // 3 if self._may_try(self._unfed.instants[0]) else 4 * LOOK
        part, self._unfed = self._unfed.part(0, count), self._unfed.part(count)
        self._flushed = self._final and not self._unfed.size
        self._hold(self._path.feed(part, self._flushed))
        return True

    @property
    def _resume(self) -> float:
        """Just after the last symbol that was put out."""
        if not self._last:
            return self.oldest
        return self._last.end + self._history.tuning(self._last.end).pulse.sps / 2

    def _hold(self, stretches: list[Stretch]) -> None:
        for stretch in stretches:
            found, path = stretch.decisions, self._path
            starts, ends = stretch.instants[:, [0, -1]].T.tolist()
            if isinstance(path, FlatPath):
                findings = self._auditor.check(stretch.instants, found, self.decoder.effort)
                tunings = self._history.tunings(starts)
            else:
                findings = [Finding() if ok else None for ok in found.plausible.tolist()]
                tunings = [path.tuning]
            for row, finding in enumerate(findings):
                if finding and finding.status:
                    found.codes[row] = STATUS_CODES[finding.status]
                suspect, _, message = finding or (True, None, None)
                self._held.append(_Block(stretch, row, starts[row], ends[row], suspect, message))
            if found.rate is not None and any(tuning.coarse_cfo for tuning in tunings):
                coarse = np.array([tuning.coarse_cfo * tuning.pulse.sps for tuning in tunings])
                stretch.decisions = replace(found, rate=found.rate + 2 * np.pi * coarse[:, None])

    def _put_out(self, blocks: list[_Block]) -> list[Stretch]:
        stretches = []
        for stretch, group in groupby(blocks, lambda block: block.stretch):
            rows = [block.row for block in group]
            whole = len(rows) == len(stretch.start)
            stretches.append(stretch if whole else stretch.part(slice(rows[0], rows[-1] + 1)))
        for message in filter(None, (block.message for block in blocks)):
            self._health.say_once("mismatch", message)
        return stretches

    def _may_try(self, instant: float) -> bool:
        now = instant / self._history.tuning(instant).pulse.sps
        return self._equalise and self._budget.allows(now, self.decoder.effort)

    def _look(self, sps: float) -> list[_Block] | None:
        """The first held blocks if most are suspect, and else none. None if it is too early."""
        start, look, suspects = self._held[0].start, [], 0
        for block in self._held:
            look.append(block)
            suspects += block.suspect
            symbols = (block.end - start) / sps + 1.5
            if symbols > SHORTEST_LOOK and 2 * suspects <= len(look):
                return []
            if symbols > LOOK:
                return look
        if not self._flushed:
            return None
        return look if 2 * suspects >= len(look) else []

    def _may_go(self, head: _Block) -> bool:
        """Whether the first held block is settled. If not, the path may have been changed."""
        if head.start < self._settled or (self._last and not head.suspect):
            return True
        if not self._may_try(head.start):
            return True
        sps = self._history.tuning(head.start).pulse.sps
        if not (look := self._look(sps)):
            return look is not None
        unsent = self._input.since(self._resume)
        ends_burst = unsent.size < ACQUISITION + LOOKAHEAD
        if ends_burst and not self._final:
            return False
        if unsent.size < SHORTEST_ACQUISITION:
            return True
        count = unsent.size if ends_burst else ACQUISITION
        self._settled = unsent.instants[count - 1]
        was_flat = isinstance(self._path, FlatPath)
        changed = self._change_path(look, unsent.part(0, count), ends_burst)
        if not (changed and was_flat):  # every burst with echoes needs that one
            cost = ATTEMPT_COST * count / ACQUISITION
            self._budget.spend(cost, head.start / sps, self.decoder.effort)
        if changed:
            self._unfed = unsent
        self._failures += not changed
        return not changed

    def _change_path(self, blocks: list[_Block], unsent: Vectors, ends_burst: bool) -> bool:
        """Takes another path for `unsent`, if one does better than `blocks` did."""
        parts = [block.stretch.part([block.row]) for block in blocks]
        statuses = STATUS_NAMES[[part.decisions.codes[0] for part in parts]]
        flat = isinstance(self._path, FlatPath)
        fits = flat and np.isin(statuses, ["ok", "low_snr"]).mean() > 0.5
        if flat and not ends_burst and _is_hopeless(statuses, unsent, self._plan.model):
            return False
        old = _quality(
            np.concatenate([part.decisions.plausible for part in parts]),
            np.concatenate([part.decisions.snr_db for part in parts]),
        )
        if isinstance(self._path, EqualisedPath) and self._flat_is_better(unsent, old):
            self._take_path(FlatPath(self.decoder, self._plan.frame_sync(0)))
            return True
        last = self._last
        span = Span(
            unsent.instants[0],
            unsent.instants[-1],
            ends_burst,
            blocks[-1].end + 40 * (unsent.instants[1] - unsent.instants[0]),
            last and last.stretch.part([last.row]).symbols[:, -OVERLAP:],
            np.concatenate([part.symbols for part in parts], axis=1)[:, : 4 * OVERLAP],
        )
        # The flat decoder has run ahead by as much as had arrived, so a new one takes its place.
        decoder = Decoder(
            self._plan.model,
            effort=self.decoder.effort,
            continuous=True,
            threads=self.decoder.threads,
            seed=self._seed,
        )
        retry = self._failures % 2 == 1
        candidate = try_equaliser(self._plan, decoder, self._history, self._health, span, retry)
        if not candidate or not _is_better(candidate.trial, old):
            return False
        if self.decoder.effort == "fast" and candidate.trial.plausible.mean() < 0.5:
            return False  # its failed blocks would cost more than the flat path's
        # With no echoes, a missing stream is in a fade, where joint detection does better.
        lacks_stream = len(candidate.path.tracker.transmitters) < self._plan.model.n_tx
        if lacks_stream and (fits or (flat and not is_coloured(unsent.values))):
            return False
        self.decoder = decoder
        self._take_path(candidate.path)
        for kind, message in candidate.messages.items():
            self._health.say_once(kind, message)
        return True

    def _flat_is_better(self, unsent: Vectors, old: tuple[float, float]) -> bool:
        count = unsent.size
        length = trial_length(self._plan, count)
        blocks = in_blocks(unsent.values[:, : count // length * length], length)
        found = Decoder(self._plan.model, effort="fast")(blocks[:8])
        # As on the path itself, or a transmitter's echo would pass for one that has left.
        instants = unsent.instants[: len(found.codes) * length].reshape(-1, length)
        findings = Auditor(self._history).check(instants, found, "fast")
        return bool(np.mean([bool(each and not each.status) for each in findings]) > old[0] + 0.5)
