"""The sent symbols that decoded ones may still be compared with, and where a block lies in them."""

import numpy as np
import scipy.fft

from ..modulation import Modulation

ABSENT = -1  # in place of a point's index: silence, or outside the stream


def sent_indices(symbols: np.ndarray, modulation: Modulation) -> np.ndarray:
    """What `SentHistory.add` takes."""
    indices = modulation.nearest(symbols).astype(np.int16)
    if np.all(modulation.points != 0):
        indices[symbols == 0] = ABSENT
    return indices


class SentHistory:
    """Its arrays are replaced and never changed, so that a shallow copy is a snapshot.

    Attributes:
        count: of all the vectors so far.
        is_over: no more will come.
    """

    def __init__(self, n_tx: int) -> None:
        self._pieces = [np.zeros((n_tx, 0), np.int16)]
        self._first = self.count = 0
        self.is_over = False

    def add(self, indices: np.ndarray) -> None:
        self._pieces = [*self._pieces, indices]
        self.count += indices.shape[1]

    def forget(self, before: int) -> None:
        oldest, *others = self._pieces
        spent = min(max(before - self._first, 0), oldest.shape[1])
        self._pieces, self._first = [oldest[:, spent:], *others], self._first + spent

    def _row(self, stream: int) -> np.ndarray:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces, axis=1)]
        return self._pieces[0][stream]

    def window(self, stream: int, start: int, count: int) -> np.ndarray:
        window, first = np.full(count, ABSENT, np.int16), start - self._first
        part = self._row(stream)[max(first, 0) : max(first + count, 0)]
        window[max(-first, 0) :][: len(part)] = part
        return window

    def places_near(self, stream: int, start: int, length: int, reach: int) -> np.ndarray | None:
        """Of the symbols from `reach` before a block to `reach` after it, not counting silence
        that follows its start. None if they have not all come."""
        first = max(start - reach - self._first, 0)
        places = np.flatnonzero(self._row(stream)[first:] != ABSENT) + first + self._first
        wanted = np.searchsorted(places, start) + length + reach
        return places[:wanted] if len(places) >= wanted or self.is_over else None

    def best_start(
        self, stream: int, places: np.ndarray, points: np.ndarray, block: np.ndarray, usual: int
    ) -> int:
        """Where among `places` one of the block's rows fits best, at any rotation."""
        length, points = block.shape[1], points.astype(np.complex64)
        size = scipy.fft.next_fast_len(len(places) + length)
        theirs = scipy.fft.fft(points[self._row(stream)[places - self._first]], size)
        spectra = theirs * scipy.fft.fft(points[block], size).conj()
        # By the block's middle, as its ends may lie in silence.
        likeness = np.roll(np.abs(scipy.fft.ifft(spectra)).max(axis=0), length // 2)[: len(places)]
        starts = places[likeness >= 0.99 * likeness.max()] - length // 2
        return int(starts[np.abs(starts - usual).argmin()])  # data may repeat
