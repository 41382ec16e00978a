"""Gives each burst to the demodulator that does best on it.

    state      its blocks              goes to
    IDLE       there are none          RESUME, with a burst's first vectors
    RESUME     are not yet decoded     ACQUIRE, once each known channel has been tried
    ACQUIRE    are held back           TRACK, once most are good, or a search has been made
    TRACK      go out as they come     REACQUIRE, at one that has failed or shows echoes
    REACQUIRE  are held back           TRACK, as from ACQUIRE

Each state goes to IDLE when the burst's last block is out. A burst begins on the `successor` of the
last one's demodulator: the flat one, or OFDM's. But if it proves to have the channel that a search
found in a recent burst, it carries that lock on. Every choice rests on a fixed span of the burst,
so slicing changes nothing.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..budget import Budget
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.result import Decisions
from ..demod.flat import FlatDemodulator
from ..demod.locking import ACQUISITION, SHORTEST_ACQUISITION
from ..demod.protocol import Context, Demodulator, KnownChannel, Lock, Rival, Span
from ..frontend.vectors import NO_VECTORS, Vectors
from ..validate.audit import Finding

LOOK = 1500  # symbols, most of whose blocks must be suspect before a search is made
SHORTEST_LOOK = 256  # symbols that can show all to be well
OPENING = 640  # symbols, on which a known channel is tried
REMEMBERED = 4  # bursts with other channels, after which one is forgotten
LOOKAHEAD = 400  # symbols after a span, which a lagging antenna may need
LEAST_GAIN_DB = 0.7  # for a change; the equaliser's taps fit about half of that on a flat channel
CLEARLY_MORE = 0.2  # of the streams; chance moves the share by a block or two of eight
SEARCH_COST = 160_000  # of one on ACQUISITION symbols, as measured for 2x2 QPSK; see Budget
SEARCHES = 3.5  # that a burst may make before it has earned more


class State(Enum):
    IDLE = auto()
    RESUME = auto()
    ACQUIRE = auto()
    TRACK = auto()
    REACQUIRE = auto()


class _Block(NamedTuple):
    decoded: DecodedBlocks
    row: int
    start: float
    end: float  # its last instant
    finding: Finding

    def alone(self) -> DecodedBlocks:
        return self.decoded.part([self.row])


@dataclass
class _Burst:
    """All that is known of one. It ends with the burst."""

    demodulator: Demodulator
    start: float
    sps: float
    budget: Budget = field(default_factory=lambda: Budget(SEARCHES * SEARCH_COST))
    unsent: list[Vectors] = field(default_factory=list)  # from the first that was not put out
    unfed: Vectors = NO_VECTORS  # that the demodulator has not had
    has_ended: bool = False
    is_flushed: bool = False  # the demodulator has had its end
    held: deque[_Block] = field(default_factory=deque)
    last: _Block | None = None  # that was put out
    settled: float = -math.inf  # the end of the span that was last searched
    channel: KnownChannel | None = None  # of its lock
    failures: int = 0  # searches that changed nothing

    def symbols_to(self, instant: float) -> float:
        return (instant - self.start) / self.sps

    def pending(self) -> Vectors:
        first = self.last.end + self.sps / 2 if self.last else -math.inf
        return Vectors.join([piece.since(first) for piece in self.unsent])


def _score(found: Sequence[Decisions]) -> np.ndarray:
    """The share of the streams that are likely to be right, and the median SNR."""
    snr_db = np.concatenate([each.snr_db for each in found])
    share = np.concatenate([each.stream_ok | each.plausible[:, None] for each in found]).mean()
    return np.array([share, np.median(np.nan_to_num(snr_db, nan=-99, neginf=-99, posinf=999))])


def _is_better(lock: Lock, span: Span, effort: str) -> bool:
    new, old = _score([lock.trial]), _score([block.decisions for block in span.held])
    more_ok, gain_db = new - old
    if effort == "fast" and new[0] < 0.5:
        return False  # failed blocks cost the most to decode
    return bool(more_ok > CLEARLY_MORE or (more_ok > -CLEARLY_MORE and gain_db > LEAST_GAIN_DB))


class Controller:
    """`rivals` are searched in their order. With none, a burst stays on the kind of `first`."""

    def __init__(self, context: Context, rivals: Sequence[type[Rival]], first: Demodulator) -> None:
        self._context, self._rivals, self._last = context, rivals, first
        self._state = State.IDLE
        self._burst: _Burst
        self._known: deque[KnownChannel | None] = deque(maxlen=REMEMBERED)  # the latest first

    @property
    def oldest(self) -> float:
        """The first instant that may still be decoded."""
        return math.inf if self._state is State.IDLE else self._burst.unsent[0].instants[0]

    def feed(self, vectors: Vectors, final: bool) -> list[DecodedBlocks]:
        """Takes a burst's next vectors. With `final`, they are its last."""
        if self._state is State.IDLE:
            if not vectors.size:
                return []
            start = vectors.instants.item(0)
            self._burst = _Burst(self._last, start, self._context.period(start))
            self._state = State.RESUME
        burst, released = self._burst, list[_Block]()
        burst.unsent += [vectors] * bool(vectors.size)
        burst.unfed, burst.has_ended = Vectors.join([burst.unfed, vectors]), final
        if self._state is State.RESUME and not self._resume():
            return []
        while (burst.held and self._advance(released)) or self._demodulate():
            pass
        if final:
            self._state, self._last = State.IDLE, burst.demodulator
            self._known.appendleft(burst.channel)
        else:
            pending = burst.pending()
            burst.unsent = [pending if pending.size else burst.unsent[-1].part(-1)]
        return self._put_out(released)

    def _resume(self) -> bool:
        """Tries the known channels, and goes on to ACQUIRE. False if that needs more vectors."""
        burst = self._burst
        ends_burst = burst.unfed.size <= OPENING
        if any(self._known) and ends_burst and not burst.has_ended:
            return False
        for index, known in enumerate(self._known):
            if known and (resumed := known.resume(burst.unfed.part(0, OPENING), ends_burst)):
                burst.demodulator, burst.channel = resumed
                del self._known[index]
                break
        else:
            burst.demodulator = self._last.successor()
        self._state = State.ACQUIRE
        return True

    def _advance(self, released: list[_Block]) -> bool:
        """One step of the state that it is in. False if that needs more blocks or vectors."""
        burst = self._burst
        head = burst.held[0]
        if self._state is not State.TRACK:
            return self._select()
        if head.finding.is_suspect and head.start > burst.settled and self._may_search(head):
            self._state = State.REACQUIRE
        else:
            burst.last = burst.held.popleft()
            released.append(burst.last)
        return True

    def _may_search(self, block: _Block) -> bool:
        burst, context = self._burst, self._context
        if not self._rivals:
            return False
        if burst.budget.allows(burst.symbols_to(block.start), context.effort):
            return True
        if not block.decoded.decisions.ok[block.row]:
            context.health.say_skipped(block.start, "a search for a better lock")
        return False

    def _demodulate(self) -> bool:
        """False if there is nothing to give it."""
        burst = self._burst
        if burst.is_flushed or not (burst.unfed.size or burst.has_ended):
            return False
        # Blocks that fail are dear, and a search may replace them, so it then takes few at a time.
        count = burst.unfed.size
        if self._state is not State.TRACK and self._rivals:
            count = LOOK // 3
        elif burst.last and burst.last.finding.is_suspect:
            count = 4 * LOOK
        part, burst.unfed = burst.unfed.part(0, count), burst.unfed.part(count)
        burst.is_flushed = burst.has_ended and not burst.unfed.size
        for decoded, findings in burst.demodulator.track(part, burst.is_flushed):
            starts, ends = decoded.spans[:, 0].tolist(), decoded.spans[:, -1].tolist()
            rows = zip(starts, ends, findings, strict=True)
            for row, (start, end, finding) in enumerate(rows):
                burst.held.append(_Block(decoded, row, start, end, finding))
        return True

    def _look(self) -> tuple[list[_Block], bool] | None:
        """The first held blocks, and whether most are suspect. None if it is too early to say."""
        burst, look, suspects = self._burst, [], 0
        for block in burst.held:
            look.append(block)
            suspects += block.finding.is_suspect
            symbols = (block.end - look[0].start) / burst.sps + 1.5
            if symbols > SHORTEST_LOOK and 2 * suspects <= len(look):
                return look, False
            if symbols > LOOK:
                return look, True
        return (look, 2 * suspects >= len(look)) if burst.is_flushed else None

    def _select(self) -> bool:
        """Keeps the demodulator or takes a better one, and goes on to TRACK."""
        burst = self._burst
        if not (looked := self._look() if self._rivals else ([], False)):
            return False
        (look, is_suspect), pending = looked, burst.pending()
        ends_burst = pending.size < ACQUISITION + LOOKAHEAD
        if is_suspect and ends_burst and not burst.has_ended:
            return False
        if is_suspect and pending.size >= SHORTEST_ACQUISITION:
            vectors = pending if ends_burst else pending.part(0, ACQUISITION)
            held, before = [block.alone() for block in look], burst.last and burst.last.alone()
            self._search(Span(burst.demodulator, vectors, ends_burst, held, before, burst.failures))
        else:
            burst.settled = burst.held[0].end
        self._state = State.TRACK
        return True

    def _search(self, span: Span) -> None:
        burst, context = self._burst, self._context
        locks = (each.acquire(context, span) for each in self._rivals)
        lock = next((it for it in locks if it and _is_better(it, span, context.effort)), None)
        burst.settled = span.vectors.instants[-1]
        # The first lock is free, as every burst with echoes needs one.
        if not (lock and isinstance(span.demodulator, FlatDemodulator)):
            cost = SEARCH_COST * span.vectors.size / ACQUISITION
            burst.budget.spend(cost, burst.symbols_to(span.vectors.instants[0]), context.effort)
        if not lock:
            burst.failures += 1
            return
        burst.demodulator, burst.unfed, burst.is_flushed = lock.demodulator, burst.pending(), False
        burst.held.clear()
        burst.channel = lock.channel
        for kind, message in lock.messages.items():
            context.health.say_once(kind, message)

    def _put_out(self, blocks: list[_Block]) -> list[DecodedBlocks]:
        outputs = []
        for decoded, group in groupby(blocks, lambda block: block.decoded):
            rows = [block.row for block in group]
            whole = len(rows) == len(decoded.spans)
            outputs.append(decoded if whole else decoded.part(slice(rows[0], rows[-1] + 1)))
        for message in filter(None, (block.finding.message for block in blocks)):
            self._context.health.say_once("mismatch", message)
        return outputs
