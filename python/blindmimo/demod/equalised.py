"""The tracking equaliser, and then joint detection on what it puts out."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..blas import one_blas_thread
from ..decoding.decoded_blocks import DecodedBlocks
from ..equalizing.acquisition import Acquired
from ..equalizing.antennas import name_faults, name_unexplained
from ..equalizing.relock import relock
from ..equalizing.streams import StreamQueues
from ..equalizing.tracker import Source, Tracker
from ..frontend.cells import CELL
from ..frontend.history import Tuning
from ..frontend.tuner import NEAR_CENTRE
from ..frontend.vectors import NO_VECTORS, Vectors
from ..model import Model
from ..validate.audit import audit_equalised
from ..validate.schedule import ModelMismatchTest
from .flat import FlatDemodulator
from .frame_sync import FrameSync
from .joint import detect_equalised
from .labelling import EDGE_ERROR, EDGE_REACH, OVERLAP, labelling
from .locking import ACQUISITION, best_lock, resolve_aliases
from .protocol import Audited, Context, Lock, Resumed, Span
from .vetoes import holds_only_fm, is_hopeless, is_in_a_fade

MOST_STREAMS, MOST_ANTENNAS = 8, 16
RELOCKED = 480  # symbols, at most, which with their taps fill an FFT of 512
SYMBOLS_A_TAP = 4  # that a fit needs at least, when it starts from the right channel
COMPARED = 40  # symbols after the held blocks, so that a later stream fills its last block too


def can_equalise(model: Model) -> bool:
    return model.n_tx <= min(model.n_rx, MOST_STREAMS) and model.n_rx <= MOST_ANTENNAS


def _messages(source: Source, found: Acquired, start: float, model: Model) -> dict[str, str]:
    messages: dict[str, str] = {}
    if source.faults:
        samples = source.read(start, len(found.streams[0].phase))
        messages |= name_faults(source.faults, found.taps, source.tuning.pulse)
        messages |= name_unexplained(found.taps, samples, model.n_rx)
    return messages


def _frame_sync(context: Context, is_first: bool, opens_with_marker: bool) -> FrameSync:
    margin = min(EDGE_ERROR, context.block_len // 2) + context.margin * is_first
    return FrameSync(context.block_len, context.finder, margin, opens_with_marker)


def _overhang(context: Context) -> int:
    """Symbols that are equalised past a burst's end. Senders with one marker end together."""
    return EDGE_ERROR + 1 if context.marker else EDGE_REACH


def _is_near(old: Tuning, new: Tuning) -> bool:
    """Whether the front end still is where it was, as far as its surveys can tell."""
    apart = max(abs(new.centre - old.centre), abs(new.mixer.frequency - old.mixer.frequency))
    return new.pulse == old.pulse and apart * new.pulse.sps < NEAR_CENTRE


def _audit_of(source: Source) -> ModelMismatchTest:
    return ModelMismatchTest(source.history, partial(audit_equalised, source))


class EqualisedDemodulator:
    def __init__(
        self,
        context: Context,
        tracker: Tracker,
        queues: StreamQueues,
        sync: FrameSync,
        test: ModelMismatchTest,
    ) -> None:
        self._context, self._tuning = context, tracker.source.tuning
        self._tracker, self._queues, self._sync, self._test = tracker, queues, sync, test
        self._until = -np.inf
        self._last = NO_VECTORS

    @classmethod
    @one_blas_thread()
    def acquire(cls, context: Context, span: Span) -> Lock | None:
        model, effort, is_first = context.model, context.effort, span.before is None
        was_flat = isinstance(span.demodulator, FlatDemodulator)
        if was_flat and not span.ends_burst and is_hopeless(span, model):
            return None
        if was_flat and holds_only_fm(context, span):
            return None
        first, last = span.vectors.instants[[0, -1]]
        sps = context.history.tuning(first).pulse.sps
        # Decisions on the silence that a burst keeps at its ends would spoil the fit.
        count = int((last - first) / sps) - context.margin * span.ends_burst
        # Whatever broke the last lock may have happened some way into the first failed block.
        skipped = context.margin if is_first else min(context.block_len, 400, count // 4)
        count = min(count - skipped, ACQUISITION)
        if not (locked := best_lock(context, first + skipped * sps, count, span.failures % 2 == 1)):
            return None
        source, found, offset = locked
        is_short = len(found.streams) < model.n_tx
        if is_short and was_flat and is_in_a_fade(span):
            return None

        lead, passed = EDGE_REACH if is_first else OVERLAP + 64, (skipped + offset) * sps
        lead_in = lead + round(passed / source.period)
        tracker = Tracker(source, found, first + passed, model.constellations, model.drift, lead_in)
        acquired = min(last, first + (skipped + count) * sps)
        end = last + _overhang(context) * sps if span.ends_burst else acquired
        if not (hops := tracker.run(end, effort, span.ends_burst)):
            return None
        rows, skips, rotations, opens = labelling(
            context, span.before, span.held, tracker, hops, lead
        )

        def started(test: ModelMismatchTest) -> "EqualisedDemodulator":
            queues = StreamQueues(model.n_tx, rows, skips, rotations, hops, context.health)
            return cls(context, tracker, queues, _frame_sync(context, is_first, opens), test)

        test = _audit_of(source)
        if not (trial := started(test).trial(span.held[-1].instants[0, -1] + COMPARED * sps)):
            return None
        # A fault is found again where it begins, so that it costs no block before that.
        kept = started(test if test.is_clean else _audit_of(source))
        is_ok = trial.decisions.ok.any()
        messages = _messages(source, found, first + passed, model) if is_ok else {}
        if is_short:
            count = len(found.streams)
            messages["streams"] = f"n_tx is {model.n_tx}, but the equaliser finds only {count}"
        known = None
        # An antenna that lags would be read beyond a burst's opening.
        is_plain = not is_short and not tracker.lag and (opens or not context.marker)
        if is_plain and test.is_clean and trial.decisions.plausible.mean() > 0.5:
            middle = span.vectors.instants[skipped + offset + len(found.streams[0].phase) // 2]
            clock_phase = float((middle - first - passed) / source.period % 1)
            known = KnownEchoes(context, source, found, test, clock_phase, int(np.ptp(skips)))
        return Lock(kept, trial.decisions, messages, known)

    def successor(self) -> FlatDemodulator:
        """Taps are no first guess for a flat channel."""
        return FlatDemodulator(self._context, self._context.decoder()).successor()

    def trial(self, until: float) -> DecodedBlocks | None:
        """Uses up the symbols that were equalised to acquire it."""
        vectors = self._queues.take(until)
        if (
            length := self._context.trial_length(vectors.size)
        ) < self._context.model.shortest_block:
            return None
        return self._audited(
            self._detect(vectors.part(0, vectors.size // length * length), length)
        ).decoded

    def _detect(self, run: Vectors, length: int | None = None) -> DecodedBlocks:
        length = length or min(run.size, self._context.block_len)
        before, self._last = self._last, run.part(-length)
        return detect_equalised(self._context, run, length, before)

    def _audited(self, decoded: DecodedBlocks) -> Audited:
        findings = self._test.check(decoded)
        if cfo := self._tuning.coarse_cfo_a_symbol:
            decoded.add_coarse_cfos(np.array([cfo]))
        return Audited(decoded, findings)

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        """The tracker reads the samples itself. `vectors` only tell how far it may go."""
        self._until = until = vectors.instants.item(-1) if vectors.size else self._until
        context, sps, queues = self._context, self._tuning.pulse.sps, self._queues
        # The burst may yet turn out to end before the newest symbols.
        tail = until - self._tracker.lag - EDGE_ERROR * sps
        if not final:
            self._tracker.run(until, context.effort, queues=queues)
            # A rest that waits here spares the frame sync a copy of all that follows it.
            output = queues.take(tail, multiple=1 if context.marker else context.block_len)
        else:
            end = until + _overhang(context) * sps
            self._tracker.run(end, context.effort, final=True, queues=queues)
            # Without markers, each stream ends with its own last symbol, and not with the burst.
            if is_trimmed := context.skip_silence and not context.marker:
                queues.cut_tails(tail, until + sps / 2)
            spare = np.inf if is_trimmed else EDGE_ERROR * self._sync.marked + 0.5
            output = queues.take(until + spare * sps, final=True)
        return list(map(self._audited, self._sync.decode(output, final, self._detect)))


class KnownEchoes(NamedTuple):
    """A lock whose audits found nothing. A burst by the same channel carries it on."""

    context: Context
    source: Source
    lock: Acquired
    test: ModelMismatchTest
    clock_phase: float  # symbols by which the front end's clock follows the taps' instants
    skew: int  # symbols between the first stream's start and the last one's

    def resume(self, opening: Vectors, ends_burst: bool) -> Resumed | None:
        context, source, model = self.context, self.source, self.context.model
        inset = context.margin + EDGE_ERROR // 2  # so that the burst fills what is read
        count = min(opening.size - 2 * inset, RELOCKED) // CELL * CELL
        if not self.test.is_clean or count < SYMBOLS_A_TAP * max(self.lock.taps[0].size, CELL):
            return None
        middle = opening.instants.item(inset + count // 2)
        if not _is_near(source.tuning, context.history.tuning(middle)):
            return None
        start = middle - (count // 2 + self.clock_phase) * source.period
        if not (lock := relock(source, start, count, self.lock, model)):
            return None
        # These have aliases so close together that neither the tuner nor the taps show a jump.
        if model.drift and max(c.symmetry for c in model.constellations) > 4:
            resolve_aliases(source, lock, model.constellations)
        lead = min(EDGE_ERROR // 2 + self.skew, EDGE_REACH)
        tracker = Tracker(source, lock, start, model.constellations, model.drift, lead + inset)
        end = opening.instants.item(-1) + _overhang(context) * source.period * ends_burst
        if not (hops := tracker.run(end, context.effort, ends_burst)):
            return None
        rows, skips, rotations, opens = labelling(context, None, [], tracker, hops, lead)
        if context.marker and not opens:
            return None
        queues = StreamQueues(model.n_tx, rows, skips, rotations, hops, context.health)
        sync = _frame_sync(context, True, opens)
        demodulator = EqualisedDemodulator(context, tracker, queues, sync, self.test)
        return Resumed(demodulator, self._replace(lock=lock))
