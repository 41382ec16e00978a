"""Acquires the equaliser on part of a burst, and hands the burst over to it."""

from typing import Any, NamedTuple

import numpy as np

from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..blas import one_blas_thread
from ..decoding.decoder import Decoder
from ..decoding.result import Decisions
from ..equalizing.antennas import name_faults, name_unexplained
from ..equalizing.streams import (
    StreamQueues,
    marker_delays,
    marker_scores,
    match_streams,
    opening_markers,
)
from ..equalizing.tracker import Tracker
from ..frontend.health import Health
from ..frontend.history import History
from ..model import Model
from .equalised import detect_equalised
from .frame_sync import FrameSync
from .locking import ACQUISITION, best_lock
from .paths import EDGE_ERROR, EDGE_REACH, EqualisedPath

SHORTEST_ACQUISITION = 300
MOST_ANTENNAS = 16
OVERLAP = 256  # symbols that are decoded again, to keep each stream's order and rotation


class Plan(NamedTuple):
    """What the user asked of the receiver."""

    model: Model
    block_len: int
    marker: Marker | None
    finder: BoundaryFinder | None
    margin: int  # vectors of silence before a burst's first marker
    skip_silence: bool
    equalise: bool
    reach: int | None  # of the channel on each side, in symbols; None measures it

    def frame_sync(self, margin: int | None = None) -> FrameSync:
        return FrameSync(self.block_len, self.finder, self.margin if margin is None else margin)


def can_equalise(model: Model) -> bool:
    return model.n_tx <= min(model.n_rx, 8) and model.n_rx <= MOST_ANTENNAS


class Span(NamedTuple):
    """The part of a burst that is held back. Times are in samples."""

    start: float
    end: float
    ends_burst: bool
    compared: float  # the paths are compared up to here
    before: np.ndarray | None  # (n_tx, count) symbols put out just before; None at a burst's start
    held: np.ndarray  # (n_tx, count) as the present path decoded its start


class Candidate(NamedTuple):
    path: EqualisedPath
    trial: Decisions  # of the span's start
    messages: dict[str, str]


def _first_symbols(streams: list[np.ndarray], hops: Any, lead: int) -> list[int]:
    """Where each stream begins, if the burst begins at about `lead`."""
    firsts = []
    for stream in streams:
        on = np.flatnonzero(stream[: lead + EDGE_REACH])
        off = np.flatnonzero(stream[: lead + EDGE_ERROR] == 0)
        later = on[on > off[-1]] if len(off) else [lead]
        firsts.append(int(later[0]) if len(later) else -1)
    earliest = min((first for first in firsts if first >= 0), default=lead)
    # Streams that are hard to tell apart gain more from joint detection than from a true start.
    variances = hops.variances(min(4, len(hops) - 1))
    coupled = any(joint > max(2 * separate, 0.05) for separate, joint in variances)
    return [
        earliest if first < 0 or (coupled and first <= earliest + 2) else first for first in firsts
    ]


def _labelling(
    plan: Plan, span: Span, tracker: Tracker, hops: Any, lead: int
) -> tuple[list[int], list[int], list[float]]:
    """Each stream's row, first symbol and rotation, so that it carries on what was put out."""
    streams, kinds = hops.upright(), plan.model.constellations
    rows, rotations = list(tracker.transmitters), [0.0] * len(streams)
    skips = [lead] * len(streams)
    if span.before is None:
        if plan.skip_silence:
            skips = _first_symbols(streams, hops, lead)
    else:
        same = np.array([[np.array_equal(kinds[k].points, c.points) for c in kinds] for k in rows])
        back = span.before.shape[1]
        matches = match_streams(streams, span.before, same, lead - back)
        matches = {k: (row, at + back, factor) for k, (row, at, factor) in matches.items()}
        if len(matches) < len(streams):
            matches = max(matches, match_streams(streams, span.held, same, lead), key=len)
        free = [row for row in range(len(kinds)) if row not in [m[0] for m in matches.values()]]
        usual = min((at for _, at, _ in matches.values()), default=lead)
        for k in range(len(streams)):
            if k not in matches:
                matches[k] = (next(row for row in free if same[k, row]), usual, 1)
                free.remove(matches[k][0])
            rows[k], skips[k], factor = matches[k]
            step = 2 * np.pi / kinds[rows[k]].symmetry
            rotations[k] = step * np.round(np.angle(factor) / step)
    if plan.marker:
        scores = marker_scores(streams, plan.marker.symbols, plan.block_len)
        opens = span.before is None and plan.skip_silence
        places = opening_markers(scores, skips) if opens else None
        places = lead + marker_delays(scores) if places is None else places - plan.margin
        skips = list(places - min(EDGE_ERROR, plan.block_len // 2))
    return rows, skips, rotations


@one_blas_thread()
def try_equaliser(
    plan: Plan, decoder: Decoder, history: History, health: Health, span: Span, retry: bool
) -> Candidate | None:
    """A `retry` searches in another way than the attempt before it."""
    model, sps = plan.model, history.tuning(span.start).pulse.sps
    count = int((span.end - span.start) / sps)
    # Whatever broke the last lock may have happened some way into the first failed block.
    skipped = 0 if span.before is None else min(plan.block_len, 400, count // 4)
    count = min(count - skipped, ACQUISITION)
    start = span.start + skipped * sps
    hurried = decoder.effort == "fast"
    if not (locked := best_lock(model, plan.reach, history, start, count, retry, hurried)):
        return None
    source, lock, first = locked
    lead, passed = EDGE_REACH if span.before is None else OVERLAP + 64, (skipped + first) * sps
    lead_in = lead + round(passed / source.period)
    tracker = Tracker(source, lock, span.start + passed, model.constellations, model.drift, lead_in)
    end = min(span.end, span.start + (skipped + count) * sps)
    hops = tracker.run(end + EDGE_REACH * sps * span.ends_burst, decoder.effort, span.ends_burst)
    if not hops:
        return None
    labelling = _labelling(plan, span, tracker, hops, lead)
    trial, queues = (StreamQueues(model.n_tx, *labelling, health) for _ in range(2))
    trial.add(hops)
    queues.add(hops)
    vectors = trial.take(span.compared)
    length = trial_length(plan, vectors.size)
    if length < model.shortest_block:
        return None
    found = detect_equalised(
        decoder, vectors.part(0, vectors.size // length * length), length
    ).decisions

    messages: dict[str, str] = {}
    if found.ok.any() and source.faults:
        acquired = source.read(span.start + passed, len(lock.streams[0].phase))
        messages |= name_faults(source.faults, lock.taps, source.tuning.pulse)
        messages |= name_unexplained(lock.taps, acquired, model.n_rx)
    if len(lock.streams) < model.n_tx:
        messages["streams"] = (
            f"n_tx is {model.n_tx}, but the equaliser finds only {len(lock.streams)}"
        )
    sync = plan.frame_sync(
        min(EDGE_ERROR, plan.block_len // 2) + plan.margin * (span.before is None)
    )
    trim = plan.skip_silence and not plan.marker
    return Candidate(
        EqualisedPath(decoder, sync, tracker, queues, source.tuning, trim), found, messages
    )


def trial_length(plan: Plan, count: int) -> int:
    """Of the blocks on which a path is tried."""
    return min(max(plan.block_len, 128), 1024, count)
