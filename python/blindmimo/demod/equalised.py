"""The tracking equaliser, and then joint detection on what it puts out."""

from functools import partial

import numpy as np

from ..blas import one_blas_thread
from ..decoding.decoded_blocks import DecodedBlocks
from ..equalizing.acquisition import Acquired
from ..equalizing.antennas import name_faults, name_unexplained
from ..equalizing.fir import gram, is_coloured, less_tones
from ..equalizing.kurtosis import is_modulated
from ..equalizing.streams import StreamQueues
from ..equalizing.tracker import Source, Tracker
from ..frontend.vectors import NO_VECTORS, Vectors
from ..model import Model
from ..validate.audit import audit_equalised, frequency_modulated
from ..validate.schedule import ModelMismatchTest
from .flat import FlatDemodulator
from .frame_sync import FrameSync
from .joint import detect_equalised
from .labelling import EDGE_ERROR, EDGE_REACH, OVERLAP, labelling
from .locking import ACQUISITION, best_lock
from .protocol import Audited, Context, Lock, Span

MOST_STREAMS, MOST_ANTENNAS = 8, 16
COMPARED = 40  # symbols after the held blocks, so that a later stream fills its last block too


def can_equalise(model: Model) -> bool:
    return model.n_tx <= min(model.n_rx, MOST_STREAMS) and model.n_rx <= MOST_ANTENNAS


def _is_hopeless(span: Span, model: Model) -> bool:
    """Noise alone; or a flat channel that lacks a transmitter, or is noisy but not jammed."""
    statuses, values = span.statuses, span.vectors.values
    if np.all(statuses == "no_signal"):
        return not is_modulated(values)
    noisy = np.isin(statuses, ["ok", "low_snr", "no_signal"]).all() and np.any(statuses != "ok")
    lacking = np.mean(statuses == "rank_deficient") >= 0.5
    return bool(lacking or (noisy and model.n_rx == model.n_tx)) and not is_coloured(values)


def _holds_only_fm(context: Context, span: Span) -> bool:
    """Filtered FSK is close to PSK with echoes. But a jammer is steady too, and may hide PSK."""
    values = span.vectors.values
    if not frequency_modulated(context.history, span.held[0]).all():
        return False
    if less_tones(values) is not values:
        return False
    spare = np.linalg.eigh(gram(values.astype(complex)))[1][:, : -context.model.n_tx]
    return not (spare.size and is_modulated(spare.conj().T @ values))


def _is_in_a_fade(span: Span) -> bool:
    """With no echoes, a stream that the equaliser lacks is weak, and joint detection finds it."""
    fits = np.isin(span.statuses, ["ok", "low_snr"]).mean() > 0.5
    return bool(fits or not is_coloured(span.vectors.values))


def _messages(source: Source, found: Acquired, start: float, model: Model) -> dict[str, str]:
    messages: dict[str, str] = {}
    if source.faults:
        samples = source.read(start, len(found.streams[0].phase))
        messages |= name_faults(source.faults, found.taps, source.tuning.pulse)
        messages |= name_unexplained(found.taps, samples, model.n_rx)
    return messages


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
        if was_flat and not span.ends_burst and _is_hopeless(span, model):
            return None
        if was_flat and _holds_only_fm(context, span):
            return None
        first, last = span.vectors.instants[[0, -1]]
        sps = context.history.tuning(first).pulse.sps
        count = int((last - first) / sps)
        # Whatever broke the last lock may have happened some way into the first failed block.
        skipped = 0 if is_first else min(context.block_len, 400, count // 4)
        count = min(count - skipped, ACQUISITION)
        if not (locked := best_lock(context, first + skipped * sps, count, span.failures % 2 == 1)):
            return None
        source, found, offset = locked
        is_short = len(found.streams) < model.n_tx
        if is_short and was_flat and _is_in_a_fade(span):
            return None

        lead, passed = EDGE_REACH if is_first else OVERLAP + 64, (skipped + offset) * sps
        lead_in = lead + round(passed / source.period)
        tracker = Tracker(source, found, first + passed, model.constellations, model.drift, lead_in)
        end = min(last, first + (skipped + count) * sps) + EDGE_REACH * sps * span.ends_burst
        if not (hops := tracker.run(end, effort, span.ends_burst)):
            return None
        rows, skips, rotations, opens = labelling(context, span, tracker, hops, lead)
        margin = min(EDGE_ERROR, context.block_len // 2) + context.margin * is_first

        def started(test: ModelMismatchTest) -> "EqualisedDemodulator":
            queues = StreamQueues(model.n_tx, rows, skips, rotations, hops, context.health)
            sync = FrameSync(context.block_len, context.finder, margin, opens)
            return cls(context, tracker, queues, sync, test)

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
        return Lock(kept, trial.decisions, messages)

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
        return self._detect(vectors.part(0, vectors.size // length * length), length).decoded

    def _detect(self, run: Vectors, length: int) -> Audited:
        decoded = detect_equalised(self._context, run, length, self._last)
        self._last = run.part(-length)
        findings = self._test.check(decoded)
        decoded.add_coarse_cfos(np.array([self._tuning.coarse_cfo * self._tuning.pulse.sps]))
        return Audited(decoded, findings)

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        """The tracker reads the samples itself. `vectors` only tell how far it may go."""
        self._until = until = vectors.instants[-1] if vectors.size else self._until
        context, sps, queues = self._context, self._tuning.pulse.sps, self._queues
        # The burst may yet turn out to end before the newest symbols.
        tail = until - self._tracker.lag - EDGE_ERROR * sps
        self._tracker.run(until, context.effort, queues=queues)
        if not final:
            output = queues.take(tail)
        else:
            self._tracker.run(until + EDGE_REACH * sps, context.effort, final=True, queues=queues)
            # Without markers, each stream ends with its own last symbol, and not with the burst.
            if is_trimmed := context.skip_silence and not context.marker:
                queues.cut_tails(tail, until + sps / 2)
            spare = np.inf if is_trimmed else EDGE_ERROR * self._sync.marked + 0.5
            output = queues.take(until + spare * sps, final=True)
        runs = self._sync.runs(output, final)
        return [self._detect(run, min(run.size, context.block_len)) for run in runs]
