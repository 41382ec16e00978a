"""What the transmitters send: one constellation for all, or one for each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .constellations import NAMED, Constellation, from_points, with_ring_ratios


@dataclass(frozen=True)
class Modulation:
    """Its methods take arrays of the shape (..., n_tx, count).

    Every symbol has `bits` bits or LLRs. A smaller constellation's come first, and zeros follow.
    """

    constellations: tuple[Constellation, ...]

    @property
    def name(self) -> str:
        return ",".join(each.name for each in self.constellations)

    @property
    def is_complex(self) -> bool:
        return any(each.is_complex for each in self.constellations)

    @property
    def bits(self) -> int:
        return max(each.bits for each in self.constellations)

    @property
    def fineness(self) -> float:
        return max(each.fineness for each in self.constellations)

    @property
    def single_type(self) -> type:
        return np.complex64 if self.is_complex else np.float32

    @cached_property
    def points(self) -> np.ndarray:
        """Those of all the constellations."""
        return np.concatenate([each.points for each in dict.fromkeys(self.constellations)])

    def check_bits(self) -> int:
        """Refuses points that carry no whole number of bits."""
        return self.bits

    def transmitter_count(self, n_tx: int | None) -> int:
        """None stands for the number of constellations, if there is one for each transmitter."""
        listed = len(self.constellations)
        count = listed if n_tx is None and listed > 1 else n_tx
        count = checks.whole_number("n_tx", count, 1, checks.MAX_ANTENNAS)
        if listed not in (1, count):
            raise ValueError(
                f"the modulation is one for {listed} transmitters, but there are {count}: "
                "give one constellation for all, or one for each"
            )
        return count

    def for_transmitters(self, n_tx: int) -> tuple[Constellation, ...]:
        return self.constellations * (self.transmitter_count(n_tx) // len(self.constellations))

    def groups(self, n_tx: int) -> dict[Constellation, list[int]]:
        """The transmitters of each constellation. Only within a group is their order unknown."""
        groups: dict[Constellation, list[int]] = {}
        for index, each in enumerate(self.for_transmitters(n_tx)):
            groups.setdefault(each, []).append(index)
        return groups

    def map_streams(
        self, convert: Callable[[Constellation, np.ndarray], np.ndarray], streams: np.ndarray
    ) -> np.ndarray:
        """Converts each transmitter's stream with its own constellation."""
        if len(self.constellations) == 1:
            return convert(self.constellations[0], streams)
        each = enumerate(self.for_transmitters(streams.shape[-2]))
        return np.stack([convert(c, streams[..., index, :]) for index, c in each], axis=-2)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return self.map_streams(Constellation.nearest, values)

    def symbols(self, indices: np.ndarray) -> np.ndarray:
        return self.map_streams(lambda c, stream: c.points[stream], indices)

    def labels(self, indices: np.ndarray) -> np.ndarray:
        return self.map_streams(lambda c, stream: c.labels.take(stream), indices)

    def bits_of(self, indices: np.ndarray) -> np.ndarray:
        def bits(c: Constellation, stream: np.ndarray) -> np.ndarray:
            padded = np.zeros((len(c.points), self.bits), c.label_bits.dtype)
            padded[:, : c.bits] = c.label_bits
            return padded.take(stream, axis=0).reshape(*stream.shape[:-1], -1)

        return self.map_streams(bits, indices)

    def signs_of(self, indices: np.ndarray) -> np.ndarray:
        """The bits as LLRs of 1 and -1."""
        return 2 * self.bits_of(indices).astype(np.float32) - 1

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        def points(c: Constellation, stream: np.ndarray) -> np.ndarray:
            groups = stream.reshape(*stream.shape[:-1], stream.shape[-1] // self.bits, self.bits)
            return c.points_by_label[groups[..., : c.bits] @ (1 << np.arange(c.bits))[::-1]]

        return self.map_streams(points, bits)


def _get_constellation(given: Any) -> Constellation:
    if isinstance(given, Constellation):
        return given
    if hasattr(given, "dimensionality"):
        if given.dimensionality() != 1:
            raise ValueError(
                "each symbol of this constellation spans several samples; "
                "give one whose dimensionality is 1"
            )
        given = given.points()
    if isinstance(given, list | tuple | np.ndarray):
        points = np.asarray(given)
        if points.ndim != 1 or points.dtype.kind not in "iufc":
            raise ValueError("a constellation's points must be a flat list of numbers")
        return from_points(points)
    name = given.strip().lower().replace("-", "") if isinstance(given, str) else given
    if isinstance(name, str) and re.fullmatch(r"\w+(:\d+\.?\d*)+", name):
        family, *ratios = name.split(":")
        return with_ring_ratios(
            NAMED[checks.choice("modulation", family, NAMED)], [*map(float, ratios)]
        )
    return NAMED[checks.choice("modulation", name, NAMED)]


def get_modulation(modulation: Any) -> Modulation:
    """From a name, an array of points or a GNU Radio constellation object; or from a list of those,
    one for each transmitter. A list of names may also be one string, with commas."""
    if isinstance(modulation, Modulation):
        return modulation
    parts = modulation.split(",") if isinstance(modulation, str) else modulation
    is_list = isinstance(parts, list | tuple) or np.ndim(parts) > 0
    if not is_list or not len(parts) or isinstance(parts[0], int | float | complex | np.number):
        parts = [modulation]
    checks.whole_number("the number of constellations", len(parts), 1, checks.MAX_ANTENNAS)
    return Modulation(tuple(map(_get_constellation, parts)))


def needs_complex(modulation: Modulation, dtype: str | None) -> bool:
    """Whether samples are complex. Without a `dtype`, they are unless all points are real."""
    if dtype is None:
        return modulation.is_complex
    if not checks.is_complex_type(dtype) and modulation.is_complex:
        raise ValueError(f'{modulation.name} needs complex samples: set dtype="complex"')
    return checks.is_complex_type(dtype)


def constellation(modulation: Any) -> np.ndarray:
    """The points of one constellation, indexed by label. They have unit mean power."""
    first, *others = get_modulation(modulation).constellations
    if any(other != first for other in others):
        raise ValueError("the transmitters' constellations differ: ask for one at a time")
    return first.points_by_label.copy()
