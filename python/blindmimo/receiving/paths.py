"""The two ways from a burst's vectors to decoded blocks: flat, and through the equaliser."""

from itertools import groupby

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.extend import carry_on
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.streams import StreamQueues
from ..equalizing.tracker import Tracker
from ..frontend.history import Tuning
from ..frontend.vectors import NO_VECTORS, Vectors, in_blocks
from .equalised import detect_equalised
from .frame_sync import FrameSync
from .stretch import Stretch

SHORTEST_BURST = 32  # any click or glitch fits a shorter one
EDGE_REACH = 128  # symbols by which a transmitter may begin before its burst, or end after it
EDGE_ERROR = 24  # symbols by which the burst detector may miss an edge


def _runs(sync: FrameSync, vectors: Vectors, final: bool) -> list[Vectors]:
    """Whole blocks are joined, because threads share out the blocks of one batch."""
    runs = []
    for whole, pieces in groupby(sync.feed(vectors, final), lambda p: p.size >= sync.block_len):
        if whole:
            runs.append(Vectors.join(list(pieces)))
        elif not sync.marked:
            runs += pieces
    return runs


class FlatPath:
    """Joint detection, for a channel with no echoes and transmitters that are in step."""

    def __init__(self, decoder: Decoder, sync: FrameSync) -> None:
        self.decoder, self._sync = decoder, sync
        self._last: Decisions | None = None

    def feed(self, vectors: Vectors, final: bool) -> list[Stretch]:
        return [self._decode(run) for run in _runs(self._sync, vectors, final)]

    def _decode(self, run: Vectors) -> Stretch:
        block_len = self._sync.block_len
        length = min(run.size, block_len)
        blocks = in_blocks(run.values, length)
        found = carry_on(self._last, blocks) if self._last and length < block_len else None
        if found and self.decoder.method != "blind":
            found.indices = found.model.modulation.nearest(unmix(blocks, found))
        if not found:
            found = self.decoder(blocks)
            if length < min(SHORTEST_BURST, block_len):
                found.codes[found.ok] = STATUS_CODES["too_short"]
        self._last = found[[-1]]
        return Stretch(run.instants[::length], blocks, found, run.instants.reshape(-1, length))


class EqualisedPath:
    """The tracking equaliser, and then joint detection on what it puts out.

    Attributes:
        tuning: with which the equaliser reads its samples.
    """

    def __init__(
        self,
        decoder: Decoder,
        sync: FrameSync,
        tracker: Tracker,
        queues: StreamQueues,
        tuning: Tuning,
        trim: bool,
    ) -> None:
        """With `trim`, each stream ends with its last symbol, and else with the burst."""
        self.tracker, self.tuning, self._decoder = tracker, tuning, decoder
        self._queues, self._sync, self._trim = queues, sync, trim
        self._until = -np.inf
        self._last = NO_VECTORS

    def feed(self, vectors: Vectors, final: bool) -> list[Stretch]:
        """The tracker reads the samples itself. `vectors` only tell how far it may go."""
        self._until = until = vectors.instants[-1] if vectors.size else self._until
        sps, effort, queues = self.tuning.pulse.sps, self._decoder.effort, self._queues
        # The burst may yet turn out to end before the newest symbols.
        tail = until - self.tracker.lag - EDGE_ERROR * sps
        self.tracker.run(until, effort, queues=queues)
        if not final:
            output = queues.take(tail)
        else:
            self.tracker.run(until + EDGE_REACH * sps, effort, final=True, queues=queues)
            if self._trim:
                queues.cut_tails(tail, until + sps / 2)
            spare = np.inf if self._trim else EDGE_ERROR * self._sync.marked + 0.5
            output = queues.take(until + spare * sps, final=True)
        stretches = []
        for run in _runs(self._sync, output, final):
            length = min(run.size, self._sync.block_len)
            stretches.append(detect_equalised(self._decoder, run, length, self._last))
            self._last = run.part(-length)
        return stretches
