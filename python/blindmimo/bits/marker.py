"""A few known vectors at the start of each block, which tell the streams' order and rotation."""

import hashlib
import itertools
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..constellations import Constellation
from ..decoding.result import Decisions
from ..labelling import best_labelling
from ..model import MAX_SOURCES
from ..modulation import get_modulation
from ..warning import warn
from .mirror import SWAPPED, Polarity, mirror_indices, mirror_phasor, mirror_symbols
from .rotation import move_llrs, rotate_llrs

# The shortest markers that cost under 0.3 dB on square Rayleigh channels (benchmarks/link.py),
# as (most transmitters, length for symbols, length for LLRs). Fewer antennas fade more deeply
# and need more; a fine grid's corners are far apart and need less. Other constellations take the
# row of the grid whose corners are as near to their neighbours.
LENGTHS = {
    "bpsk": [(1, 16, 16), (2, 16, 12), (3, 12, 8), (4, 10, 6), (8, 8, 6), (16, 10, 8)],
    "qpsk": [(1, 12, 12), (2, 8, 4), (3, 6, 4), (6, 5, 3), (8, 5, 4)],
    "pam": [(1, 3, 3), (4, 5, 4), (8, 6, 5), (16, 8, 7)],
    "qam": [(1, 2, 2), (2, 3, 2), (4, 4, 3), (8, 4, 4)],
}
LONGEST = 256
CLEAR_IMAGE = 4  # errors of one step each, by which a marker must differ from its mirror image

# For all transmitters alike, so that a marker does not match itself a few symbols later.
SIGNS = np.array([1, 1, -1, 1, -1, -1, -1, 1, 1, 1, -1, -1, 1, -1, 1, 1])


@cache
def _words(count: int, order: int, length: int) -> np.ndarray:
    """(count, length) letters. Each column in turn separates the rows that are most alike.

    Two rows are as alike as the fewest bits in which they differ, however they are rotated.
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


def _alphabet(c: Constellation) -> np.ndarray:
    """Two or four points that are far apart. Opposite letters are half the alphabet apart."""
    if c.symmetry % 2:
        return np.array([c.corner, c.points[np.abs(c.points - c.corner).argmax()]])
    return c.corner * c.rotations[:: c.symmetry // (2 if c.symmetry % 4 else 4)]


def _length(c: Constellation, n_tx: int, soft: bool) -> int:
    letters = _alphabet(c)
    rivals = np.concatenate([letters[1:], c.corner * c.rotations[1:]])
    is_fine = bool(np.abs(rivals - c.corner).min() > 3.9 * c.half_step)
    family = [["bpsk", "pam"], ["qpsk", "qam"]][len(letters) == 4][is_fine]
    row = next(row for row in LENGTHS[family] if n_tx <= row[0])
    return row[2] if soft else row[1]


def _marker_symbols(c: Constellation, count: int, length: int) -> np.ndarray:
    letters = _alphabet(c)
    more = np.unpackbits(np.frombuffer(hashlib.shake_128(b"marker").digest(LONGEST // 8), np.uint8))
    flips = np.concatenate([SIGNS < 0, more])[:length] * (len(letters) // 2)
    return letters[(_words(count, len(letters), length) + flips) % len(letters)]


def _reference_vector(c: Constellation, count: int) -> np.ndarray:
    shows_rotation = (np.abs(c.points) > c.half_step / 2) | (c.symmetry == 1)
    first_sector = c.points[(c.sectors == 0) & shows_rotation]
    if len(first_sector) < count:
        raise ValueError(
            f"one vector of {c.name} can tell {len(first_sector)} transmitters apart, not "
            f"{count}: use the marker, or a larger constellation"
        )
    # Each is as far as may be from those before it, and from its own rotated copies.
    own = np.abs(first_sector[:, None] * (1 - c.rotations[1:])).min(axis=1, initial=9)
    chosen: list[Any] = []
    for _ in range(count):
        rivals = np.outer(chosen, c.rotations).ravel()
        room = np.abs(first_sector[:, None] - rivals).min(axis=1, initial=np.inf)
        chosen.append(first_sector[np.minimum(room, own).round(9).argmax()])
    return np.array(chosen)[:, None]


class Marker:
    """The shortest robust marker (sync word) for a modulation and a number of transmitters.

    Blind decoding does not need it: it is read afterwards. A `Link` also trains on it.

    Args:
        soft: a shorter marker, which is only robust with `resolve_soft`.
        reference: use the paper's single reference vector, in which each transmitter sends its
            own point of the first quadrant. It is less robust and cannot show block boundaries.
        length: in vectors, for a marker that is longer than the shortest; up to 256.

    Attributes:
        symbols: (n_tx, length).
    """

    def __init__(
        self,
        modulation: Any,
        n_tx: int | None = None,
        *,
        soft: bool = False,
        reference: bool = False,
        length: int | None = None,
    ) -> None:
        self.modulation = sent = get_modulation(modulation)
        most = MAX_SOURCES // (1 + sent.is_complex)
        n_tx = checks.whole_number("n_tx", sent.transmitter_count(n_tx), 1, most)
        self._groups = sent.groups(n_tx)
        least = 1 if reference else max(_length(c, n_tx, soft) for c in self._groups)
        length = checks.whole_number(
            "the marker's length",
            least if length is None else length,
            least,
            1 if reference else LONGEST,
        )
        self.symbols = np.zeros((n_tx, length), sent.points.dtype)
        for c, group in self._groups.items():
            self.symbols[group] = (
                _reference_vector(c, len(group))
                if reference
                else _marker_symbols(c, len(group), length)
            )

    @property
    def length(self) -> int:
        return self.symbols.shape[1]

    def insert(self, symbols: ArrayLike) -> np.ndarray:
        """(..., n_tx, k) blocks with the marker before each."""
        blocks = self._blocks("symbols", symbols, 0)
        marker = np.broadcast_to(self.symbols, (*blocks.shape[:-1], self.length))
        return np.concatenate([marker, blocks], axis=-1)

    def resolve(self, symbols: ArrayLike) -> np.ndarray:
        """Decoded blocks (..., n_tx, k) in the order and rotation as sent, less the marker.

        Swapped I and Q are undone, with a warning, if the marker differs from its mirror image.
        """
        blocks = self._blocks("symbols", symbols, self.length)
        return self.resolve_stream(False, blocks, Polarity(), warn)

    def resolve_soft(self, soft_bits: ArrayLike) -> np.ndarray:
        """The same for LLRs (..., n_tx, k * bits). It errs less, as it weighs each bit."""
        bits = self.modulation.bits
        blocks = self._blocks("soft_bits", soft_bits, self.length * bits)
        if blocks.shape[-1] % bits or np.iscomplexobj(blocks):
            raise ValueError(f"soft_bits must be real, {bits} for each symbol")
        return self.resolve_stream(True, blocks, Polarity(), warn)

    def resolve_stream(
        self, soft: bool, blocks: np.ndarray, polarity: Polarity, say: Callable[[str], None]
    ) -> np.ndarray:
        """`blocks` follow those that `polarity` has seen."""
        sent = self.modulation
        head = self.length * (sent.bits if soft else 1)
        mirror = self.mirror_llrs if soft else self._mirror_symbols

        def resolved(values: np.ndarray) -> np.ndarray:
            return self.resolve_llrs(values)[2] if soft else self._resolve_symbols(values)

        def holds_marker(heads: np.ndarray) -> np.ndarray:
            read = heads > 0 if soft else sent.nearest(heads)
            expected = sent.nearest(self.symbols)
            return (read == (sent.bits_of(expected) if soft else expected)).all(axis=(1, 2))

        result = resolved(blocks)
        if self._shows_swap and blocks.size:
            stream, result = (a.reshape(-1, *a.shape[-2:]) for a in (blocks, result))
            images = resolved(mirror(stream[..., :head]))
            swapped = polarity.follow(holds_marker(result[..., :head]), holds_marker(images))
            if swapped.any():
                result[swapped] = resolved(mirror(stream[swapped]))
            if polarity.swapped:
                say(SWAPPED)
        return result.reshape(blocks.shape)[..., head:]

    @cached_property
    def image(self) -> np.ndarray:
        """How it is read when I and Q are swapped, in the labelling that is nearest to it."""
        return self._resolve_symbols(self._mirror_symbols(self.symbols))

    @cached_property
    def _shows_swap(self) -> bool:
        """Those for one, two or four transmitters mostly are their own mirror images."""
        errors = self.image - self.symbols
        steps = sum(
            np.sum(np.abs(errors[group] / (2 * c.half_step)) ** 2)
            for c, group in self._groups.items()
        )
        return all(map(mirror_phasor, self._groups)) and steps > CLEAR_IMAGE - 0.01

    def _mirror_symbols(self, blocks: np.ndarray) -> np.ndarray:
        return self.modulation.map_streams(mirror_symbols, blocks)

    def mirror_llrs(self, blocks: np.ndarray) -> np.ndarray:
        def mirrored(c: Constellation, streams: np.ndarray) -> np.ndarray:
            llrs = streams.reshape(-1, self.modulation.bits).astype(np.float32)
            llrs[:, : c.bits] = move_llrs(c, llrs[:, : c.bits], mirror_indices(c))
            return llrs.reshape(streams.shape)

        return self.modulation.map_streams(mirrored, blocks)

    def _resolve_symbols(self, blocks: np.ndarray) -> np.ndarray:
        resolved = blocks.astype(np.result_type(blocks, self.symbols))
        for c, group in self._groups.items():
            heads = blocks[..., group, None, None, : self.length] * c.rotations[:, None, None]
            order, rotations = best_labelling(-np.sum(np.abs(heads - self.symbols[group]) ** 2, -1))
            ordered = np.take_along_axis(resolved[..., group, :], order[..., None], axis=-2)
            resolved[..., group, :] = ordered * c.rotations[rotations, None]
        return resolved

    def resolve_llrs(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each transmitter's stream and rotation, and the blocks in that labelling."""
        bits = self.modulation.bits
        llrs = blocks.reshape(*blocks.shape[:-1], blocks.shape[-1] // bits, bits)
        resolved = np.zeros(llrs.shape, np.float32)
        streams, steps = np.zeros((2, *blocks.shape[:-1]), int)
        for c, group in self._groups.items():
            own = llrs[..., : c.bits][..., group, :, :]
            # What each stream would hold, had it to be rotated to give each transmitter's marker.
            backwards = c.rotated[-np.arange(c.symmetry)][:, c.nearest(self.symbols[group])]
            expected = 2.0 * c.label_bits[backwards] - 1
            order, rotations = best_labelling(
                np.einsum("...slb,rmlb->...srm", own[..., : self.length, :], expected)
            )
            own = np.take_along_axis(own, order[..., None, None], axis=-3)
            for rotation in np.unique(rotations):
                own[rotations == rotation] = rotate_llrs(c, own[rotations == rotation], rotation)
            resolved[..., : c.bits][..., group, :, :] = own
            streams[..., group], steps[..., group] = np.take(group, order), rotations
        return streams, steps, resolved.reshape(blocks.shape)

    def resolve_indices(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each transmitter's stream, and (blocks, n_tx, k) decisions in that labelling.

        A marker for one transmitter is read in every stream.
        """
        blocks = indices.reshape(-1, len(self.symbols), indices.shape[2])
        order, rotations, _ = self.resolve_llrs(
            self.modulation.signs_of(blocks[..., : self.length])
        )
        resolved = blocks[np.arange(len(blocks))[:, None], order]
        for c, group in self._groups.items():
            tables = c.rotated.astype(np.uint8)
            places = resolved[:, group] + rotations[:, group, None] * tables.shape[1]
            resolved[:, group] = tables.take(places)
        return order.reshape(indices.shape[:2]), resolved.reshape(indices.shape)

    def align(self, decisions: Decisions, llrs: np.ndarray) -> tuple[Decisions, np.ndarray]:
        """Fits and their LLRs as sent. A marker for one transmitter is read in every stream."""
        count, shape = len(self.symbols), llrs.shape[:2]
        order, rotations, resolved = self.resolve_llrs(llrs.reshape(-1, count, llrs.shape[2]))
        order = order.reshape(shape) + np.arange(shape[1]) // count * count
        return decisions.relabelled(order, rotations.reshape(shape)), resolved.reshape(llrs.shape)

    def _blocks(self, name: str, values: ArrayLike, least: int) -> np.ndarray:
        blocks = checks.matrices(name, values, "n_tx, k")
        if blocks.shape[-2] != len(self.symbols) or blocks.shape[-1] < least:
            raise ValueError(
                f"{name} must have the shape (..., {len(self.symbols)}, {least} or more); "
                f"got {blocks.shape}"
            )
        return blocks
