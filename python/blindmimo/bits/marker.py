"""A few known vectors at the start of each block, which tell the streams' order and sign."""

import itertools
import string
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .. import checks
from ..model import MAX_SOURCES
from ..modulation import Modulation, get_modulation

# The shortest markers that cost under 0.3 dB on square Rayleigh channels (benchmarks/link.py),
# as (most transmitters, length for symbols, length for soft bits). Fewer antennas fade more deeply
# and need more; a fine grid's corners are far apart and need less.
LENGTHS = {
    "bpsk": [(1, 16, 16), (2, 16, 12), (3, 12, 8), (4, 10, 6), (8, 8, 6), (16, 10, 8)],
    "qpsk": [(1, 12, 12), (2, 8, 4), (3, 6, 4), (6, 5, 3), (8, 5, 4)],
    "pam": [(1, 3, 3), (4, 5, 4), (8, 6, 5), (16, 8, 7)],
    "qam": [(1, 2, 2), (2, 3, 2), (4, 4, 3), (8, 4, 4)],
}


# For all transmitters alike, so that a marker does not match itself a few symbols later.
SIGNS = np.array([1, 1, -1, 1, -1, -1, -1, 1, 1, 1, -1, -1, 1, -1, 1, 1])


@cache
def _words(count: int, order: int, length: int) -> np.ndarray:
    """(count, length) turns. Each column in turn best parts the rows that are still most alike.

    Two rows are as alike as the fewest bits in which they differ, however they are turned.
    """
    first, second = np.triu_indices(count, 1)
    columns = np.array(
        [(0, *rest) for rest in itertools.product(range(order), repeat=count - 1)], np.int8
    )
    apart = (
        (columns[:, first] - columns[:, second])[:, :, None] + np.arange(order, dtype=np.int8)
    ) % order
    bits = np.minimum(apart, order - apart).reshape(len(columns), -1)
    # Powers of two add exactly, so every machine picks the same columns.
    shrink, chosen, distance = 0.5 ** (2 * bits), [0], bits[0].astype(int)
    while len(chosen) < length:
        likeness = 0.25 ** np.minimum(distance - distance.min(initial=99), 12)
        chosen.append(int((shrink @ likeness).argmin()))
        distance += bits[chosen[-1]]
    return columns[chosen].T


def _reference_vector(grid: Modulation, n_tx: int) -> np.ndarray:
    first_quadrant = grid.points[(grid.points.real > 0) & (grid.points.imag >= 0)]
    if len(first_quadrant) < n_tx:
        raise ValueError(
            f"one vector of {grid.name} can tell {len(first_quadrant)} transmitters apart, not "
            f"{n_tx}: use the marker, or a larger constellation"
        )
    # Each is as far as may be from those before it, and from its own turned copies.
    chosen: list[Any] = []
    for _ in range(n_tx):
        rivals = np.outer(chosen, grid.turns).ravel()
        room = np.abs(first_quadrant[:, None] - rivals).min(axis=1, initial=np.inf)
        room = np.minimum(room, np.abs(first_quadrant * (1 - grid.turns[1])))
        chosen.append(first_quadrant[room.round(9).argmax()])
    return np.array(chosen)[:, None]


class Marker:
    """The shortest robust marker for a constellation and a number of transmitters.

    It is no pilot: it is only read after blind decoding, and says nothing of the channel.

    Args:
        soft: a shorter marker, which is only robust with `resolve_soft`.
        reference: use the paper's single reference vector, in which each transmitter sends its
            own point of the first quadrant. It is less robust and cannot show block boundaries.

    Attributes:
        symbols: (n_tx, length).
    """

    def __init__(
        self, modulation: Any, n_tx: int, *, soft: bool = False, reference: bool = False
    ) -> None:
        self._grid = grid = get_modulation(modulation)
        n_tx = checks.whole_number("n_tx", n_tx, 1, MAX_SOURCES // grid.axes)
        if reference:
            self.symbols = _reference_vector(grid, n_tx)
        else:
            row = next(row for row in LENGTHS[grid.name.lstrip(string.digits)] if n_tx <= row[0])
            words = _words(n_tx, len(grid.turns), row[2] if soft else row[1])
            self.symbols = grid.points[-1] * grid.turns[words] * SIGNS[: words.shape[1]]

    @property
    def length(self) -> int:
        return self.symbols.shape[1]

    def insert(self, symbols: ArrayLike) -> np.ndarray:
        """(..., n_tx, k) blocks with the marker before each."""
        blocks = self._blocks("symbols", symbols, 0)
        marker = np.broadcast_to(self.symbols, (*blocks.shape[:-1], self.length))
        return np.concatenate([marker, blocks], axis=-1)

    def resolve(self, symbols: ArrayLike) -> np.ndarray:
        """Decoded blocks (..., n_tx, k) in the transmitters' order and sign, less the marker."""
        blocks = self._blocks("symbols", symbols, self.length)
        heads = blocks[..., None, None, : self.length] * self._grid.turns[:, None, None]
        order, turns = self._best(-np.sum(np.abs(heads - self.symbols) ** 2, axis=-1))
        ordered = np.take_along_axis(blocks[..., self.length :], order[..., None], axis=-2)
        return ordered * self._grid.turns[turns, None]

    def resolve_soft(self, soft_bits: ArrayLike) -> np.ndarray:
        """The same for soft bits (..., n_tx, k * bits). It errs less, as it weighs each bit."""
        grid = self._grid
        blocks = self._blocks("soft_bits", soft_bits, self.length * grid.bits)
        if blocks.shape[-1] % grid.bits or np.iscomplexobj(blocks):
            raise ValueError(f"soft_bits must be real, {grid.bits} for each symbol")
        bits = blocks.reshape(*blocks.shape[:-1], -1, grid.bits)
        source, sign = bit_turns(grid)
        heads = np.moveaxis(bits[..., : self.length, source] * sign, -2, -3)
        expected = 2.0 * grid.label_bits[grid.nearest(self.symbols)] - 1
        order, turns = self._best(np.einsum("...stlb,mlb->...stm", heads, expected))
        ordered = np.take_along_axis(bits[..., self.length :, :], order[..., None, None], axis=-3)
        turned = (
            np.take_along_axis(ordered, source[turns][..., None, :], axis=-1)
            * sign[turns][..., None, :]
        )
        return turned.reshape(*blocks.shape[:-1], -1).astype(np.float32)

    def _blocks(self, name: str, values: ArrayLike, least: int) -> np.ndarray:
        blocks = checks.matrices(name, values, "n_tx, k")
        if blocks.shape[-2] != len(self.symbols) or blocks.shape[-1] < least:
            raise ValueError(
                f"{name} must have the shape (..., {len(self.symbols)}, {least} or more); "
                f"got {blocks.shape}"
            )
        return blocks

    @staticmethod
    def _best(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each transmitter's stream and turn, from scores (..., stream, turn, transmitter)."""
        *lead, n_tx, _, _ = scores.shape
        scores = np.nan_to_num(scores.reshape(-1, *scores.shape[-3:]), posinf=0, neginf=0)
        tables = scores.max(axis=2).swapaxes(1, 2)
        order = np.array(
            [linear_sum_assignment(table, maximize=True)[1] for table in tables], int
        ).reshape(-1, n_tx)
        turns = np.take_along_axis(scores.argmax(axis=2), order[:, None, :], axis=1)
        return order.reshape(*lead, n_tx), turns.reshape(*lead, n_tx)


def bit_turns(grid: Modulation) -> tuple[np.ndarray, np.ndarray]:
    """After turn t, bit b of a symbol is what bit source[t, b] was, inverted if sign[t, b] < 0."""
    before = 2.0 * grid.label_bits - 1
    after = before[grid.nearest(grid.turns[:, None] * grid.points)]
    agreement = after.swapaxes(1, 2) @ before / len(before)
    if not np.all(np.abs(agreement).max(axis=2) == 1):
        raise ValueError(
            "turning this constellation mixes the bits of its labels, so soft bits cannot be "
            "turned back: resolve the symbols, or use Gray labels"
        )
    return np.abs(agreement).argmax(axis=2), agreement.sum(axis=2).astype(np.float32)
