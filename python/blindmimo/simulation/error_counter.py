"""Counts errors between streams, when the decoded ones may lag or lead what was sent."""

import math
from collections import deque
from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import bdtrc

from ..modulation import Modulation
from .error_rate import relabelled

UNITS = ("symbols", "bits", "blocks", "failed")
SILENT = 1 << 8  # is added to the index of a sent symbol that was zero
MISSING = -1
LINED_UP = 0.75  # a stream with this share of right symbols is not searched for a better lag
BY_CHANCE = 1e-4  # that one search moves a stream which has no better lag
_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)


class _Batch(NamedTuple):
    start: int
    indices: np.ndarray  # (blocks, n_tx, k)
    failed: np.ndarray  # (blocks,)


class ErrorCounter:
    """Compares decoded blocks with the sent streams, each transmitter's at its own lag.

    A lag changes only when a block is much better at another. Sent symbols that such a change
    jumps over are errors, unless they were silence or came before the stream's first good block.
    Arrays here are replaced and never changed, so that a shallow copy can look ahead.

    Attributes:
        totals: (unit, 2), wrong and all, in the order of `UNITS`.
        is_sent_over: no more sent symbols will come, so nothing waits for them.
    """

    def __init__(self, modulation: Modulation, n_tx: int, forgive: bool, max_lag: int) -> None:
        self._modulation, self._forgive, self._max_lag = modulation, forgive, max_lag
        self._constellations = modulation.for_transmitters(n_tx)
        self._bits = np.array([(len(c.points) - 1).bit_length() for c in self._constellations])
        self.totals = np.zeros((len(UNITS), 2), int)
        self.restart()

    def restart(self) -> None:
        """Both sides begin again. The totals stay."""
        n_tx = len(self._constellations)
        self._sent = [np.zeros((n_tx, 0), np.int16)]
        self._first = self.sent_count = 0  # the first that is kept, and all so far
        self.is_sent_over = self._needs_search = False
        self._waiting: deque[_Batch] = deque()
        self._leads = np.zeros(n_tx, int)  # a symbol's place when sent, less that when decoded
        self._was_good = np.zeros(n_tx, bool)
        self._skipped = np.zeros(n_tx, int)

    def add_sent(self, symbols: np.ndarray) -> None:
        """Takes (n_tx, count) of `sent_indices`."""
        self._sent = [*self._sent, symbols]
        self.sent_count += symbols.shape[1]

    def add_decoded(self, start: int, indices: np.ndarray, failed: np.ndarray) -> None:
        """(blocks, n_tx, k) point indices, and whether the decoder failed each block."""
        self._waiting.append(_Batch(start, indices, failed))

    def sent_wanted(self, decoded: int) -> int:
        """The sent symbols that a search at the end of so many decoded ones could need."""
        return decoded + int(self._leads.max()) + self._max_lag

    def decoded_wanted(self) -> int:
        """The decoded symbols that the sent ones so far could match."""
        return self.sent_count - int(self._leads.min()) + self._max_lag

    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def finished(self, start: int, rest: np.ndarray | None, failed: bool) -> np.ndarray:
        """The totals, were both sides to end now. `rest` is a last partial block."""
        ahead = copy(self)
        ahead._waiting, ahead.is_sent_over = self._waiting.copy(), True
        if rest is not None:
            ahead.add_decoded(start, rest[None], np.array([failed]))
        ahead.count()
        return ahead.totals

    def count(self) -> np.ndarray:
        """Counts the blocks that need not wait, and returns (blocks, unit, 2) for them."""
        counted = [np.zeros((0, len(UNITS), 2), int)]
        while self._waiting and (blocks := self._ready(batch := self._waiting[0])):
            start, indices, failed = batch
            counted.append(self._count_until_moved(start, indices[:blocks], failed))
            done = len(counted[-1])
            end = start + done * indices.shape[2]
            self._waiting[0] = _Batch(end, indices[done:], failed[done:])
            if done == len(indices):
                self._waiting.popleft()
            self._forget(end + int(self._leads.min()) - self._max_lag)
        counts = np.concatenate(counted)
        counts = counts[counts[:, 0, 1] > 0]
        self.totals = self.totals + counts.sum(axis=0)
        return counts

    def _ready(self, batch: _Batch) -> int:
        """How many of its blocks have their sent symbols."""
        blocks, _, length = batch.indices.shape
        reach = self.sent_count - int(self._leads.max()) - batch.start
        if self.is_sent_over:
            return blocks
        if self._needs_search and reach < length + self._max_lag:
            return 0
        return min(max(reach // length, 0), blocks)

    def _count_until_moved(self, start: int, indices: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """Stops before a block that has moved a stream, or that must wait for its search."""
        blocks, n_tx, length = indices.shape
        sent = self._windows(start + self._leads, blocks * length)
        sent = sent.reshape(n_tx, blocks, length).swapaxes(0, 1)
        ours, right = self._compare(indices, sent)
        present = np.count_nonzero(sent != MISSING, axis=2)
        is_good = right >= LINED_UP * present
        self._needs_search, done = False, blocks
        for b in np.flatnonzero(~is_good.all(axis=1) & self._can_tell(length)):
            at, doubtful = start + b * length, np.flatnonzero(~is_good[b])
            if not self.is_sent_over and self.sent_count < self.sent_wanted(at + length):
                self._needs_search, done = True, b
                break
            self._was_good = self._was_good | is_good[:b].any(axis=0)
            leads, skipped = self._leads, self._skipped
            for stream in doubtful:
                self._search(at, indices[b], stream, right[b, stream])
            if self._leads is not leads:
                if b:  # what it skips belongs to this block, which is counted next time
                    self._leads, self._skipped = leads, skipped
                done = b
                break
        self._was_good = self._was_good | is_good[:done].any(axis=0)
        return self._tally(ours[:done], sent[:done], present[:done], right[:done], failed[:done])

    def _tally(
        self,
        ours: np.ndarray,
        sent: np.ndarray,
        present: np.ndarray,
        right: np.ndarray,
        failed: np.ndarray,
    ) -> np.ndarray:
        labels = self._modulation.labels
        theirs = np.where(sent == MISSING, ours, sent % SILENT)
        wrong_bits = _ONES[labels(ours) ^ labels(theirs)].sum(axis=(1, 2), dtype=int)
        if len(ours):
            present[0] += self._skipped
            wrong_bits[0] += self._skipped @ self._bits
            self._skipped = np.zeros_like(self._skipped)
        wrong, ones = (present - right).sum(axis=1), np.ones(len(ours), int)
        pairs = [
            (wrong, present.sum(axis=1)),
            (wrong_bits, present @ self._bits),
            (wrong > 0, ones),
            (failed, ones),
        ]
        return np.array(pairs, int).transpose(2, 0, 1)

    def _compare(self, indices: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blocks in the order and rotation of `sent`, and each stream's right symbols."""
        theirs = np.where(sent == MISSING, MISSING, sent % SILENT)
        ours = relabelled(indices, theirs, self._modulation) if self._forgive else indices
        return ours, np.count_nonzero(ours == theirs, axis=2)

    def _can_tell(self, length: int) -> bool:
        """Whether even a perfect block of this length would stand out from chance."""
        size = max(len(c.points) for c in self._constellations)
        return self._max_lag > 0 and length * math.log(size) > -math.log(self._chance_of_each())

    def _chance_of_each(self) -> float:
        labellings = sum(c.symmetry for c in self._constellations) if self._forgive else 1
        return BY_CHANCE / ((2 * self._max_lag + 1) * labellings)

    def _search(self, start: int, block: np.ndarray, stream: int, right_now: int) -> None:
        """Moves one sent stream to the lag at which it is most like one of the block's."""
        c, length, reach = self._constellations[stream], block.shape[1], self._max_lag
        peers = self._modulation.groups(len(block))[c] if self._forgive else [stream]
        first = start + self._leads[stream]
        sent = self._windows(np.full(len(block), first - reach), length + 2 * reach)[stream]
        points = c.points.astype(np.complex64)
        size = scipy.fft.next_fast_len(len(sent))
        theirs = scipy.fft.fft(
            np.append(points, 0)[np.where(sent % SILENT == sent, sent, -1)], size
        )
        spectra = theirs * scipy.fft.fft(points[block[peers]], size).conj()
        likeness = np.abs(scipy.fft.ifft(spectra)[:, : 2 * reach + 1]).max(axis=0)
        peaks = np.flatnonzero(likeness >= 0.99 * likeness.max())  # data may repeat
        move = int(peaks[np.abs(peaks - reach).argmin()]) - reach

        rotated = (c.rotated if self._forgive else c.rotated[:1])[:, block[peers]]
        there = sent[reach + move :][:length]
        right, present = np.count_nonzero(rotated == there, axis=2).max(), np.sum(there != MISSING)
        usual = max(right_now / length, 1 / len(points))
        if move and right > right_now and bdtrc(right - 1, present, usual) < self._chance_of_each():
            jumped, is_own = sent[reach : reach + max(move, 0)], np.arange(len(block)) == stream
            lost = np.count_nonzero(jumped % SILENT == jumped) * self._was_good[stream]
            self._leads, self._skipped = self._leads + move * is_own, self._skipped + lost * is_own

    def _windows(self, firsts: np.ndarray, count: int) -> np.ndarray:
        """So many of each sent stream from its own place, with `MISSING` where there are none."""
        if len(self._sent) > 1:
            self._sent = [np.concatenate(self._sent, axis=1)]
        windows = np.full((len(firsts), count), MISSING, np.int16)
        for window, row, first in zip(windows, self._sent[0], firsts - self._first, strict=True):
            part = row[max(first, 0) : max(first + count, 0)]
            window[max(-first, 0) :][: len(part)] = part
        return windows

    def _forget(self, before: int) -> None:
        spent = min(max(before - self._first, 0), self._sent[0].shape[1])
        self._sent, self._first = [self._sent[0][:, spent:], *self._sent[1:]], self._first + spent


def sent_indices(symbols: np.ndarray, modulation: Modulation) -> np.ndarray:
    """What `ErrorCounter.add_sent` takes."""
    is_silent = (symbols == 0) & bool(np.all(modulation.points != 0))
    return modulation.nearest(symbols) + np.int16(SILENT) * is_silent
