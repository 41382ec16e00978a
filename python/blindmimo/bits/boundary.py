"""Finds where blocks begin, in a stream that starts anywhere.

Short windows are decoded blind. Each one that lies inside a block gives the channel with which
the vectors before it can be read, and the marker is among those. Data also look like a short
marker now and then, but not at the same place in block after block.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..decoding.decoder import Decoder
from ..decoding.extend import extend
from ..model import Model
from .marker import Marker

LONGEST_BLOCK = 1 << 16
FALSE_ALARM = 1e-3


class BoundaryFinder:
    """A marker for one transmitter stands for uncoordinated ones, which all send it.

    Attributes:
        span: the vectors that a sure answer needs.
    """

    def __init__(self, marker: Marker, model: Model, block_len: int) -> None:
        grid, rows = model.modulation, len(marker.symbols)
        if marker.length < 2:
            raise ValueError(
                "a reference vector is too short to show block boundaries; use the marker"
            )
        if rows not in (1, model.n_tx) or marker._grid.name != grid.name:
            raise ValueError(f"the marker is not one for {model.n_tx} transmitters of {grid.name}")
        if not marker.length < block_len <= LONGEST_BLOCK:
            raise ValueError(
                f"with this marker, block_len must be from {marker.length + 1} to "
                f"{LONGEST_BLOCK:,}; got {block_len}"
            )
        self._grid, self._block_len = grid, block_len
        # A match must be exact, so no more of a long marker is read than chance requires.
        for self._length in range(2, marker.length + 1):
            self._chance = math.factorial(rows) / len(grid.turns) ** (
                model.n_tx * (self._length - 1)
            )
            if grid.levels > 2:
                self._chance /= 2 ** (model.sources * self._length)
            if self._chance < 2**-10:
                break
        self._words = self._read(
            np.tile(marker.symbols[:, : self._length], (model.n_tx // rows, 1))
        )
        self._decoder = Decoder(model, effort="balanced" if block_len <= 64 else "fast")
        self._window = max(block_len // 2, min(block_len, 8 * model.sources * grid.levels // 2))
        needed = math.log(FALSE_ALARM / block_len) / math.log(self._chance)
        self.span = (math.ceil(1.5 * needed) + 3) * block_len

    def _read(self, symbols: np.ndarray) -> np.ndarray:
        """At each place, the streams' words of turns, sorted; -1 where a point is no corner."""
        grid, order = self._grid, len(self._grid.turns)
        quadrants = sliding_window_view(grid.quadrant(symbols), self._length, axis=-1)
        words = (quadrants - quadrants[..., :1]) % order @ order ** np.arange(self._length)
        if grid.levels > 2:
            least = (
                np.minimum(np.abs(symbols.real), np.abs(symbols.imag))
                if grid.is_complex
                else np.abs(symbols)
            )
            outer = least > grid.half_step * grid.levels / 2
            words[~sliding_window_view(outer, self._length, axis=-1).all(axis=-1)] = -1
        return np.sort(words, axis=-2)

    def _matches(self, symbols: np.ndarray) -> np.ndarray:
        return np.all(self._read(symbols) == self._words, axis=-2)

    def holds(self, samples: np.ndarray) -> bool:
        """Whether the blocks from the first vector on begin with markers."""
        count = samples.shape[1] // self._block_len
        blocks = (
            samples[:, : count * self._block_len].reshape(len(samples), count, -1).swapaxes(0, 1)
        )
        found = self._decoder(blocks)
        return 2 * np.count_nonzero(self._matches(found.symbols[:, :, : self._length])) > count

    def find(self, samples: np.ndarray, expected: int = 0) -> int | None:
        """The first boundary in (n_rx, count) samples. Ties go to the nearest to `expected`."""
        length, count = self._block_len, samples.shape[1]
        hop = max((length - self._window) // 2, 1)
        starts = np.arange(0, count - self._window + 1, hop)
        found = self._decoder(
            sliding_window_view(samples, self._window, axis=1)[:, starts].swapaxes(0, 1)
        )
        if not found.ok.any():
            return None
        starts, reach = starts[found.ok], length - self._window + 1
        padded = np.pad(samples, ((0, 0), (reach - 1, 0)))
        before = sliding_window_view(padded, reach + self._length - 1, axis=1)[:, starts].swapaxes(
            0, 1
        )
        window, place = np.nonzero(
            self._matches(extend(found[found.ok], before, 1 - reach).symbols)
        )
        places = np.unique(starts[window] + place + 1 - reach)
        votes = np.bincount(
            places[(places >= 0) & (places + length <= count)] % length, minlength=length
        )
        best = np.flatnonzero(votes == votes.max())
        # Too few votes to rule out chance are only believed if there are no more blocks to come.
        blocks, most = count // length, int(votes.max())
        sure = length * math.comb(blocks, most) * self._chance**most < 10 * FALSE_ALARM
        if not most or not (sure or count < self.span):
            return None
        return int(best[np.abs(best - expected).argmin()])
