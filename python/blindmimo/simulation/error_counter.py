"""Counts errors between streams, when the decoded ones may lag or lead what was sent."""

import math
from collections import deque
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..modulation import Modulation
from .error_rate import relabelled
from .sent_history import ABSENT, SentHistory

UNITS = ("symbols", "bits", "blocks", "failed")
LINED_UP = 0.25  # of the way from chance to no errors; a better stream is not searched
BY_CHANCE = 1e-4  # that one search moves a stream which has no better lag
LONGEST_REST = 15  # blocks between searches that come to nothing
_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)


class _Batch(NamedTuple):
    start: int
    indices: np.ndarray  # (blocks, n_tx, k)
    failed: np.ndarray  # (blocks,)


@dataclass
class _Stream:
    """How one transmitter's symbols lie to the decoded ones."""

    lead: int = 0  # a symbol's place when sent, less that when decoded
    was_good: bool = False
    skipped: int = 0  # sent symbols that the last move jumped over, until they are counted
    searched: float = -math.inf  # the start of the last block that was searched for
    rest: int = 0  # blocks after that one with no search, unless the decoder's verdict changes
    had_failed: bool = False


class ErrorCounter:
    """Compares decoded blocks with the sent streams, each transmitter's at its own lag.

    A lag changes only when a block is much better at another. Sent symbols that such a change
    jumps over are errors, unless they came before the stream's first good block. Silence is never
    counted.

    Attributes:
        totals: (unit, 2), wrong and all, in the order of `UNITS`.
    """

    def __init__(self, modulation: Modulation, n_tx: int, forgive: bool, max_lag: int) -> None:
        self._modulation, self._forgive, self._max_lag = modulation, forgive, max_lag
        self._constellations = modulation.for_transmitters(n_tx)
        self._sizes = np.array([len(c.points) for c in self._constellations])
        labellings = sum(c.symmetry for c in self._constellations) if forgive else 1
        self._chance_of_each = BY_CHANCE / ((2 * max_lag + 1) * labellings)
        self.totals = np.zeros((len(UNITS), 2), int)
        self.restart()

    def restart(self) -> None:
        """Both sides begin again. The totals stay."""
        self.sent = SentHistory(len(self._sizes))
        self._streams = [_Stream() for _ in self._sizes]
        self._waiting: deque[_Batch] = deque()
        self._stalled_at: int | None = None  # the sent symbols that were too few for a search

    def add_decoded(self, start: int, indices: np.ndarray, failed: np.ndarray) -> None:
        """(blocks, n_tx, k) point indices, and whether the decoder failed each block."""
        self._waiting.append(_Batch(start, indices, failed))

    def _leads(self) -> list[int]:
        return [stream.lead for stream in self._streams]

    def sent_wanted(self, decoded: int) -> int:
        """The sent symbols that are worth fetching for so many decoded ones."""
        usual = decoded + max(self._leads()) + self._max_lag
        # A search that meets silence reaches further, by doubling.
        return usual + 2 * max((self._stalled_at or 0) - usual + self._max_lag, 0)

    def decoded_wanted(self) -> int:
        """The decoded symbols that the sent ones so far could match."""
        return self.sent.count - min(self._leads()) + self._max_lag

    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def finished(self, start: int, rest: np.ndarray | None, failed: bool) -> np.ndarray:
        """The totals, were both sides to end now. `rest` is a last partial block."""
        ahead, streams = copy(self), list(map(copy, self._streams))
        vars(ahead).update(sent=copy(self.sent), _waiting=self._waiting.copy(), _streams=streams)
        ahead.sent.is_over = True
        if rest is not None:
            ahead.add_decoded(start, rest[None], np.array([failed]))
        ahead.count()
        return ahead.totals

    def count(self) -> np.ndarray:
        """Counts the blocks that need not wait, and returns (blocks, unit, 2) for them."""
        counted = [np.zeros((0, len(UNITS), 2), int)]
        while self._waiting and (blocks := self._ready(self._waiting[0])):
            start, indices, failed = self._waiting.popleft()
            counted.append(self._count_until_search(start, indices[:blocks], failed))
            done = len(counted[-1])
            start += done * indices.shape[2]
            if done < len(indices):
                self._waiting.appendleft(_Batch(start, indices[done:], failed[done:]))
            self.sent.forget(start + min(self._leads()) - self._max_lag)
        counts = np.concatenate(counted)
        counts = counts[counts[:, 0, 1] > 0]
        self.totals = self.totals + counts.sum(axis=0)
        return counts

    def _ready(self, batch: _Batch) -> int:
        """How many of its blocks have their sent symbols."""
        blocks, _, length = batch.indices.shape
        if self.sent.is_over:
            return blocks
        if self._stalled_at == self.sent.count:
            return 0
        return min(max((self.sent.count - max(self._leads()) - batch.start) // length, 0), blocks)

    def _count_until_search(
        self, start: int, indices: np.ndarray, failed: np.ndarray
    ) -> np.ndarray:
        """Stops before a block that moves a stream, or whose search must wait."""
        blocks, n_tx, length = indices.shape
        firsts = start + np.array(self._leads())
        rows = [self.sent.window(j, first, blocks * length) for j, first in enumerate(firsts)]
        sent = np.reshape(rows, (n_tx, blocks, length)).swapaxes(0, 1)
        ours = relabelled(indices, sent, self._modulation) if self._forgive else indices
        right = np.count_nonzero(ours == sent, axis=2)
        is_good = right >= length * (LINED_UP + (1 - LINED_UP) / self._sizes)
        can_tell = self._sizes ** -float(length) < self._chance_of_each * bool(self._max_lag)
        is_sent = firsts + length * np.arange(1, blocks + 1)[:, None] <= self.sent.count
        done, self._stalled_at = blocks, None
        for b, j in np.argwhere(~is_good & can_tell & is_sent).tolist():
            stream, at = self._streams[j], start + b * length
            resting = stream.rest if stream.had_failed == failed[b] else 0
            if at <= stream.searched + resting * length:
                continue
            move = self._search(j, at, indices[b], right[b, j])
            if move is None:
                self._stalled_at = self.sent.count
            elif not move:
                is_in_a_row = at == stream.searched + (stream.rest + 1) * length
                stream.rest = min(2 * stream.rest + 1, LONGEST_REST) if is_in_a_row else 0
                stream.searched, stream.had_failed = at, failed[b]
                continue
            elif not b:  # or else the blocks before it are counted first
                jumped = self.sent.window(j, firsts[j], max(move, 0))
                stream.skipped += stream.was_good * np.count_nonzero(jumped != ABSENT)
                stream.lead, stream.searched, stream.rest = stream.lead + move, at, 0
            done = b
            break
        for stream, good in zip(self._streams, is_good[:done].T, strict=True):
            stream.was_good |= bool(good.any())
        return self._tally(ours[:done], sent[:done], right[:done], failed[:done])

    def _search(self, j: int, start: int, block: np.ndarray, right_now: int) -> int | None:
        """How far sent stream j should move for this block. None if it is too early to tell."""
        c, length = self._constellations[j], block.shape[1]
        first = start + self._streams[j].lead
        places = self.sent.places_near(j, first, length, self._max_lag)
        if places is None or not len(places):
            return None if places is None else 0
        peers = block[self._modulation.groups(len(block))[c] if self._forgive else [j]]
        best = self.sent.best_start(j, places, c.points, peers, first)
        there = self.sent.window(j, best, length)
        rotated = (c.rotated if self._forgive else c.rotated[:1])[:, peers]
        right = np.count_nonzero(rotated == there, axis=2).max()
        usual = max(right_now / length, 1 / len(c.points))
        chance = bdtrc(right - 1, np.count_nonzero(there != ABSENT), usual)
        return best - first if right > right_now and chance < self._chance_of_each else 0

    def _tally(
        self, ours: np.ndarray, sent: np.ndarray, right: np.ndarray, failed: np.ndarray
    ) -> np.ndarray:
        labels, bits = self._modulation.labels, np.ceil(np.log2(self._sizes)).astype(int)
        theirs, present = np.where(sent == ABSENT, ours, sent), np.sum(sent != ABSENT, axis=2)
        wrong_bits = _ONES[labels(ours) ^ labels(theirs)].sum(axis=(1, 2), dtype=int)
        for j, stream in enumerate(self._streams if len(ours) else []):
            present[0, j] += stream.skipped
            wrong_bits[0] += stream.skipped * bits[j]
            stream.skipped = 0
        wrong, ones = (present - right).sum(axis=1), np.ones(len(ours), int)
        pairs = [
            (wrong, present.sum(axis=1)),
            (wrong_bits, present @ bits),
            (wrong > 0, ones),
            (failed, ones),
        ]
        return np.array(pairs, int).transpose(2, 0, 1)
