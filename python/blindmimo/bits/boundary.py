"""Finds where blocks begin, in a stream that starts anywhere.

Short windows are decoded blind. Each one that lies inside a block gives the channel with which
the vectors before it can be read, and the marker is among those. Data also look like a short
marker now and then, but not at the same place in block after block.

A marker with more vectors than there are transmitters also shows without decoding, at a lower
SNR: whatever the channel is, its samples lie in the space that its rows span. For a shorter one, a
weak signal is decoded in longer windows, or between the places where its channel changes.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..decoding.decoder import Decoder
from ..decoding.extend import extend
from ..model import Model
from .marker import Marker
from .mirror import mirror_phasor

LONGEST_BLOCK = 1 << 16
FALSE_ALARM = 1e-3
WEAK_BLOCKS = 12  # that a weak signal needs
LONG_WINDOW = 400
EDGE_ERROR = 2  # vectors, by which the power of a clear burst may miss its start
THRESHOLD = 6.0  # standard deviations
NEAR = 0.35  # of the marker's amplitude


def _whole_blocks(samples: np.ndarray, length: int) -> np.ndarray:
    count = samples.shape[1] // length
    return samples[:, : count * length].reshape(len(samples), count, length).swapaxes(0, 1)


def _where_channel_changes(samples: np.ndarray, block_len: int) -> int | None:
    """The place at which the antennas' covariance jumps in block after block, if there is one."""
    rows, width = samples[:4].T.astype(complex), min(block_len, 32)
    if width < 16 or not 3 * block_len < len(rows) < 1 << 16 or not rows.any():
        return None
    rows /= np.sqrt(np.mean(np.abs(rows) ** 2))
    sums = np.cumsum(rows[:, :, None] * rows[:, None].conj() + 1e-4 * np.eye(rows.shape[1]), axis=0)
    short, long = (np.linalg.slogdet((sums[n:] - sums[:-n]) / n)[1] for n in (width, 2 * width))
    # The log-likelihood ratio of two covariances to one, for Gaussian vectors.
    ratios = width * (2 * long - short[width:] - short[:-width])
    places = (np.arange(len(ratios)) + width + 1) % block_len
    best = int((np.bincount(places, ratios) / np.bincount(places)).argmax())
    # With no change, the ratio has about a gamma distribution of this shape.
    shape = rows.shape[1] ** 2
    return best if np.median(ratios[places == best]) > 1.5 * (shape + np.sqrt(shape)) + 2 else None


class BoundaryFinder:
    """A marker for one transmitter stands for uncoordinated ones, which all send it.

    Attributes:
        span: the vectors that a sure answer needs.
    """

    def __init__(self, marker: Marker, model: Model, block_len: int) -> None:
        rows = len(marker.symbols)
        if marker.length < 2:
            raise ValueError(
                "a reference vector is too short to show block boundaries; use the marker"
            )
        stated = [c.name for c in marker.modulation.for_transmitters(rows)] * (model.n_tx // rows)
        if rows not in (1, model.n_tx) or stated != [c.name for c in model.constellations]:
            raise ValueError(
                f"the marker is not one for {model.n_tx} transmitters of {model.modulation.name}"
            )
        if not marker.length < block_len <= LONGEST_BLOCK:
            raise ValueError(
                f"with this marker, block_len must be from {marker.length + 1} to "
                f"{LONGEST_BLOCK:,}; got {block_len}"
            )
        self._block_len, self._groups = block_len, model.modulation.groups(model.n_tx)
        # With I and Q swapped, the marker's mirror image arrives.
        words = [marker.symbols]
        if not np.allclose(marker.image, marker.symbols, atol=1e-3):
            words.append(marker.image)
        self._chiral = not all(map(mirror_phasor, self._groups))
        self._tables = [
            self._near(np.tile(word, (model.n_tx // rows, 1)))
            for word in words[: 1 if self._chiral else 2]
        ]
        orders = math.prod(math.factorial(len(group)) for group in self._groups.values())
        # A match must be exact, so no more of a long marker is read than chance requires.
        for self._length in range(2, marker.length + 1):
            self._chance = (orders if rows > 1 else 1) * sum(
                math.prod(
                    table[:, :, : self._length].mean(axis=3).prod(axis=2).sum(axis=1).prod()
                    for table in tables
                )
                for tables in self._tables
            )
            if self._chance < 2**-10:
                break
        self._subspaces = []
        if rows == model.n_tx and marker.length >= rows + 2:
            basis = np.linalg.qr(marker.symbols.conj().T)[0]
            self._subspaces = [basis, basis.conj()][: len(words)]
        self.decoder = Decoder(model, effort="balanced" if block_len <= 64 else "fast")
        self._window = max(block_len // 2, min(block_len, model.sure_block // 2))
        needed = math.log(FALSE_ALARM / block_len) / math.log(self._chance)
        self._few = math.ceil(1.5 * needed) + 3  # the blocks that a clear signal needs
        self.span = max(self._few, WEAK_BLOCKS) * block_len

    def _near(self, words: np.ndarray) -> list[np.ndarray]:
        """For each group, (transmitter, rotation, place, index): whether that point counts as the
        word's. On a fine constellation its neighbours do."""
        return [
            np.abs((words[group, None] * c.rotations[:, None])[..., None] - c.points)
            < NEAR * abs(c.corner)
            for c, group in self._groups.items()
        ]

    def _matches(self, indices: np.ndarray) -> np.ndarray:
        """(blocks, places): whether each stream holds a word, and each word is in a stream."""
        shape = (len(self._tables), len(indices), indices.shape[2] - self._length + 1)
        either = np.ones(shape, bool)
        for found, tables in zip(either, self._tables, strict=True):
            for group, table in zip(self._groups.values(), tables, strict=True):
                windows = sliding_window_view(indices[:, group], self._length, axis=-1)
                hits = np.ones((*table.shape[:2], *windows.shape[:-1]), bool)
                for place in range(self._length):
                    hits &= table[:, :, place].take(windows[..., place], axis=2)
                pairs = hits.any(axis=1)  # (word, block, stream, place)
                found &= pairs.any(axis=0).all(axis=1) & pairs.any(axis=2).all(axis=0)
        return either.any(axis=0)

    def _find_by_subspace(self, samples: np.ndarray) -> int | None:
        """A generalised likelihood ratio test at each place, summed over the blocks."""
        # In a few blocks, data may lie in that space by chance.
        if not self._subspaces or samples.shape[1] < WEAK_BLOCKS // 2 * self._block_len:
            return None
        score, place = max(self._best_place(samples, basis) for basis in self._subspaces)
        return place if score > THRESHOLD else None

    def _best_place(self, samples: np.ndarray, basis: np.ndarray) -> tuple[float, int]:
        """Its score in standard deviations, and the place."""
        length = len(basis)
        windows = sliding_window_view(samples, length, axis=1)
        inside = np.sum(np.abs(windows @ basis) ** 2, axis=(0, 2))
        total = np.convolve(np.sum(np.abs(samples) ** 2, axis=0), np.ones(length), "valid")
        ratios = -np.log(np.clip(1 - inside / np.fmax(total, 1e-300), 0.01, 1))
        places = np.arange(len(ratios)) % self._block_len
        centred = np.bincount(places, ratios - ratios.mean())
        scores = centred / np.sqrt(np.bincount(places))
        # The spread is taken from the other places, so that it suits any channel.
        spread = ratios[places != scores.argmax()].std()
        return float(scores.max() / (spread + 1e-12)), int(scores.argmax())

    def marked(self, indices: np.ndarray) -> np.ndarray:
        """Whether each decoded block begins with a marker."""
        return self._matches(indices[:, :, : self._length])[:, 0]

    def _marked(self, samples: np.ndarray) -> np.ndarray:
        """Whether each block, from the first vector on, begins with a marker."""
        return self.marked(self.decoder(_whole_blocks(samples, self._block_len)).indices)

    def opening(self, samples: np.ndarray, expected: int) -> int | None:
        """The first boundary of a clear burst that opens with a marker, at about `expected`."""
        first = max(expected - EDGE_ERROR, 0)
        decisions = self.decoder(samples[None, :, first : first + self._block_len])
        heads = decisions.indices[:, :, : expected - first + EDGE_ERROR + self._length]
        if not decisions.ok[0] or heads.shape[2] < self._length:
            return None
        places = first + np.flatnonzero(self._matches(heads)[0])
        return int(places[0]) if len(places) == 1 else None

    def _is_sure(self, votes: int, blocks: int, places: int) -> bool:
        """Whether chance would hardly give so many markers at one of so many places."""
        return places * math.comb(blocks, votes) * self._chance**votes < 10 * FALSE_ALARM

    def holds(self, samples: np.ndarray) -> bool:
        """Whether the blocks from the first vector on begin with markers, to the end."""
        if (place := self._find_by_subspace(samples)) is not None:
            return place == 0
        count = samples.shape[1] // self._block_len
        marked = self._marked(samples[:, max(count - self._few, 0) * self._block_len :])
        return self._is_sure(int(marked.sum()), len(marked), 1)

    def find(
        self, samples: np.ndarray, expected: int = 0, more_to_come: bool = False
    ) -> int | None:
        """The first boundary in (n_rx, count) samples. Ties go to the nearest to `expected`."""
        if (shown := self._find_by_subspace(samples)) is not None:
            return shown
        few, changes = self._few * self._block_len, None
        if samples.shape[1] > few:
            changes = _where_channel_changes(samples, self._block_len)
            if changes is not None and self._marked(samples[:, changes:]).any():
                return changes
            if changes is None and (shown := self._find_in_long_windows(samples)) is not None:
                return shown
        # Too few votes to rule out chance are only believed if there are no more blocks to come.
        guess = not more_to_come and samples.shape[1] < few
        place = self._find_in_short_windows(samples[:, :few], expected, guess)
        if place is None and self._chiral:  # with I and Q swapped, these points do not decode
            place = self._find_in_short_windows(samples[:, :few].conj(), expected, guess)
        return changes if place is None else place

    def _find_in_long_windows(self, samples: np.ndarray) -> int | None:
        """A channel that holds still for several blocks is fitted at a lower SNR."""
        count = samples.shape[1]
        size = count // max(count // max(2 * self._block_len, LONG_WINDOW), 1)
        decisions = self.decoder(_whole_blocks(samples, size))
        window, place = np.nonzero(self._matches(decisions.indices))
        return self._elect(window * size + place, count, 0, False)

    def _find_in_short_windows(self, samples: np.ndarray, expected: int, guess: bool) -> int | None:
        length, count = self._block_len, samples.shape[1]
        hop = max((length - self._window) // 2, 1)
        starts = np.arange(0, count - self._window + 1, hop)
        decisions = self.decoder(
            sliding_window_view(samples, self._window, axis=1)[:, starts].swapaxes(0, 1)
        )
        if not decisions.plausible.any():
            return None
        starts, reach = starts[decisions.plausible], length - self._window + 1
        padded = np.pad(samples, ((0, 0), (reach - 1, 0)))
        before = sliding_window_view(padded, reach + self._length - 1, axis=1)[:, starts].swapaxes(
            0, 1
        )
        window, place = np.nonzero(
            self._matches(extend(decisions[decisions.plausible], before, 1 - reach).indices)
        )
        return self._elect(np.unique(starts[window] + place + 1 - reach), count, expected, guess)

    def _elect(self, places: np.ndarray, count: int, expected: int, guess: bool) -> int | None:
        """From the places, among `count` vectors, that look like the marker."""
        length = self._block_len
        votes = np.bincount(
            places[(places >= 0) & (places + length <= count)] % length, minlength=length
        )
        best, most = np.flatnonzero(votes == votes.max()), int(votes.max())
        if not most or not (guess or self._is_sure(most, count // length, length)):
            return None
        return int(best[np.abs(best - expected).argmin()])
