"""One transmitter's points, with their labels and their rotational symmetry."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ive

from .native import kernels

MAX_POINTS = 256
MAX_RING_RATIO = 100  # beyond it the inner points all but coincide
TOLERANCE = 0.02  # in half steps; points that were typed to three digits are this exact
LINE_STEPS = 8  # as kLineSteps in include/blindmimo/constellation.h
LINE_NOISE = 0.25  # the variance on each axis, in half steps, that the carrier detector suits


def _distances(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.abs(values[..., None] - points)


@dataclass(frozen=True)
class Constellation:
    """Points of unit mean power. A point's *index* is its place, and its *label* its bits.

    Attributes:
        levels: of a PAM or a square QAM, on each axis; otherwise 0. The index of such a grid counts
            from its lowest corner, with I as the high digit.
        tilt: the phasor by which a grid is rotated from the axes.
    """

    name: str = field(compare=False)
    _points: tuple[complex, ...] = field(repr=False)
    _labels: tuple[int, ...] = field(repr=False)
    levels: int = 0
    tilt: complex = 1

    def __deepcopy__(self, memo: dict) -> "Constellation":
        return self  # it never changes, and its form for the kernels cannot be copied

    @cached_property
    def points(self) -> np.ndarray:
        """By index; real for a PAM."""
        return np.array(self._points)

    @cached_property
    def labels(self) -> np.ndarray:
        """By index."""
        return np.array(self._labels, np.uint8)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.points)

    @property
    def bits(self) -> int:
        size = len(self.points)
        if size & (size - 1):
            raise ValueError(
                f"a constellation of {size} points carries no whole number of bits: "
                "use symbols or labels, or give a power of two of points"
            )
        return size.bit_length() - 1

    @property
    def family(self) -> str:
        """Its name, less any ring ratios."""
        return self.name.partition(":")[0]

    @property
    def ring_ratios(self) -> list[float]:
        """Of an APSK: each outer ring's radius over the innermost's. Otherwise none."""
        radii = np.unique(np.abs(self.points).round(6))
        return (radii[1:] / radii[0]).tolist() if self.family.endswith("apsk") else []

    @property
    def fineness(self) -> float:
        """The levels on each axis of a grid that has as many points."""
        return len(self.points) ** (0.5 if self.is_complex else 1)

    @cached_property
    def half_step(self) -> float:
        """Half the least distance between two points."""
        if self.levels:
            return float(np.sqrt(3 / ((1 + self.is_complex) * (self.levels**2 - 1))))
        return float(np.sort(_distances(self.points, self.points))[:, 1].min() / 2)

    @property
    def unit(self) -> complex:
        """`points` over the kernels' points."""
        return self.half_step * self.tilt

    @cached_property
    def symmetry(self) -> int:
        """How many rotations map the points onto themselves. No blind receiver tells them apart."""

        def is_invariant(order: int) -> bool:
            gaps = _distances(self.points * np.exp(2j * np.pi / order), self.points)
            return bool(gaps.min(axis=1).max() < TOLERANCE * self.half_step)

        off_centre = np.count_nonzero(np.abs(self.points) > TOLERANCE * self.half_step)
        return next(n for n in range(off_centre, 0, -1) if off_centre % n == 0 and is_invariant(n))

    @cached_property
    def rotations(self) -> np.ndarray:
        phasors = np.exp(2j * np.pi * np.arange(self.symmetry) / self.symmetry).round(15)
        return phasors if self.is_complex else phasors.real

    @cached_property
    def rotated(self) -> np.ndarray:
        """(rotation, index): the index that each point moves to."""
        return self.nearest(self.rotations[:, None] * self.points)

    @cached_property
    def sectors(self) -> np.ndarray:
        """By index: the rotation that takes the first sector (for QAM, quadrant) to the point."""
        cycles = np.angle(self.points / self.tilt) / (2 * np.pi)
        first = ((cycles + 1e-6) % 1)[self.rotated].argmin(axis=0)
        return -first % self.symmetry

    @cached_property
    def corner(self) -> Any:
        """The outermost point of the first sector."""
        return self.points[(np.abs(self.points).round(9) * (self.sectors == 0)).argmax()]

    @cached_property
    def points_by_label(self) -> np.ndarray:
        return self.points[np.argsort(self.labels)]

    @cached_property
    def label_bits(self) -> np.ndarray:
        """(index, bit), high bit first."""
        return np.unpackbits(self.labels[:, None], axis=1)[:, -self.bits :]

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each value. NaN gives 0."""
        if not self.levels:
            flat, size = np.ravel(values), (1 << 18) // len(self.points)
            indices = np.zeros(len(flat), np.uint8)
            for at in range(0, len(flat), size):
                indices[at : at + size] = _distances(flat[at : at + size], self.points).argmin(1)
            return indices.reshape(np.shape(values))

        def level(axis: np.ndarray) -> np.ndarray:
            position = axis * (0.5 / self.half_step) + self.levels / 2
            return np.fmin(np.fmax(position, 0), self.levels - 1).astype(np.uint8)

        derotated = values if self.tilt == 1 else values / self.tilt
        if self.is_complex:
            return level(derotated.real) * self.levels + level(derotated.imag)
        return level(derotated.real)

    def _line_gains(self, radii: np.ndarray, harmonic: int) -> np.ndarray:
        """That harmonic of the likelihood around a circle, for radii in half steps."""
        points = self.points / self.unit
        # Bessel functions are dear, so each ring has them once.
        rings, ring = np.unique(np.abs(points).round(12), return_inverse=True)
        phasors = np.exp(-1j * harmonic * np.angle(points)) @ np.eye(len(rings))[ring]
        radii, back = np.unique(radii.round(12), return_inverse=True)
        overlap = radii[:, None] * rings / LINE_NOISE
        weights = np.exp(-((radii[:, None] - rings) ** 2) / (2 * LINE_NOISE)) + 1e-300
        totals = weights * ive(0, overlap) @ np.bincount(ring)
        return (weights * ive(harmonic, overlap) @ phasors / totals)[back]

    @cached_property
    def harmonic(self) -> int:
        """The M of the M-th power carrier detector: the clearest multiple of the symmetry."""
        radii = np.abs(self.points) / self.half_step
        orders = self.symmetry * np.arange(1, 2 if self.levels else 7)
        clarity = [np.mean(np.abs(self._line_gains(radii, m)) ** 2) / m**0.25 for m in orders]
        return int(orders[np.argmax(clarity)])

    @cached_property
    def _line_table(self) -> np.ndarray:
        farthest = np.abs(self.points).max() / self.half_step + 2
        # Farther out than this, points are too fine to give a line anyway.
        radii = np.arange(0, min(farthest, 64), 1 / LINE_STEPS)
        return self._line_gains(radii, self.harmonic)

    def line(self, values: np.ndarray) -> np.ndarray:
        """The carrier detector's output, whose phase is `harmonic` times the carrier's."""
        derotated, table = values / self.unit, self._line_table
        places = np.fmin(np.abs(derotated) * LINE_STEPS + 0.5, len(table) - 1).astype(int)
        return table[places] * np.exp(1j * self.harmonic * np.angle(derotated))

    @cached_property
    def for_kernels(self) -> Any:
        return kernels.Constellation(
            (self.points / self.unit).round(9).astype(complex).tolist(),
            self._labels,
            self.levels,
            self.is_complex,
            self.symmetry,
            self.rotated[1 % self.symmetry].tolist(),
            self.harmonic,
            self._line_table.tolist(),
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Constellation, (self.name, self._points, self._labels, self.levels, self.tilt)


def _gray(size: int) -> np.ndarray:
    return np.arange(size) ^ (np.arange(size) >> 1)


def _by_label(name: str, points: np.ndarray) -> Constellation:
    scaled = points / np.sqrt(np.mean(np.abs(points) ** 2))
    return Constellation(name, tuple(scaled.tolist()), tuple(range(len(points))))


def _grid(name: str, levels: int, is_complex: bool) -> Constellation:
    axis = np.arange(1 - levels, levels, 2) * np.sqrt(3 / ((1 + is_complex) * (levels**2 - 1)))
    points, labels = axis, _gray(levels)
    if is_complex:
        points, labels = np.add.outer(axis, 1j * axis), np.add.outer(labels * levels, labels)
    return Constellation(
        name, tuple(points.ravel().tolist()), tuple(labels.ravel().tolist()), levels
    )


def psk(size: int) -> Constellation:
    return _by_label(f"{size}psk", np.exp(2j * np.pi * np.argsort(_gray(size)) / size))


def _cross_qam(size: int) -> Constellation:
    """A Gray-coded rectangle whose outer columns are folded over its top and bottom."""
    rows = round((size / 2) ** 0.5)
    i, q = np.meshgrid(*(2 * np.argsort(_gray(n)) + 1 - n for n in (2 * rows, rows)), indexing="ij")
    folded = np.where(
        np.abs(q) > rows // 2,
        np.sign(i) * (np.abs(i) - rows) + 1j * np.sign(q) * (2 * rows - np.abs(q)),
        np.sign(i) * (2 * rows - np.abs(i)) + 1j * np.sign(q) * (np.abs(q) + rows),
    )
    return _by_label(f"{size}qam", np.where(np.abs(i) > 1.5 * rows, folded, i + 1j * q).ravel())


def _apsk(radii: list[float], rings: str, angles: list[int]) -> Constellation:
    """By label: each point's ring, and its angle in steps of 7.5 degrees."""
    moduli = np.take(radii, [int(ring) for ring in rings])
    return _by_label(f"{len(rings)}apsk", moduli * np.exp(1j * np.pi * np.array(angles) / 24))


# fmt: off
NAMED = {
    each.name: each
    for each in [
        _grid("bpsk", 2, False),
        *(_grid(f"{levels}pam", levels, False) for levels in (4, 8, 16, 32)),
        _grid("qpsk", 2, True),
        *(_grid(f"{levels**2}qam", levels, True) for levels in (4, 8, 16)),
        psk(8),
        psk(16),
        # The rings and labels of DVB-S2 at the code rate 3/4.
        _apsk([1, 2.85], "1111111111110000",
              [6, -6, 18, -18, 2, -2, 22, -22, 10, -10, 14, -14, 6, -6, 18, -18]),
        _apsk([1, 2.84, 5.27], "11111111222222221010101022222222",
              [6, 10, -6, -10, 18, 14, -18, -14, 3, 9, -6, -12, 18, 12, -21, -15,
               2, 6, -2, -6, 22, 18, -22, -18, 0, 6, -3, -9, 21, 15, 24, -18]),
        _cross_qam(32),
        _cross_qam(128),
    ]
}
# fmt: on


def with_ring_ratios(apsk: Constellation, ratios: list[float]) -> Constellation:
    """Its name lists them, as in 32apsk:2.53:4.3."""
    rising = all(inner < outer < MAX_RING_RATIO for inner, outer in pairwise([1, *ratios]))
    if len(ratios) != len(apsk.ring_ratios) or not rising:
        raise ValueError(
            "only APSK takes ring ratios: one for each outer ring, rising from above 1, "
            "as in 16apsk:2.57 or 32apsk:2.53:4.3"
        )
    rings = np.unique(np.abs(apsk.points).round(6), return_inverse=True)[1]
    name = ":".join([apsk.family, *(f"{ratio:g}" for ratio in ratios)])
    return _by_label(name, np.take([1, *ratios], rings) * np.exp(1j * np.angle(apsk.points)))


def _like(known: Constellation, points: np.ndarray, tilt: complex) -> Constellation | None:
    """`known`, rotated by `tilt` and labelled by place, if `points` are its points."""
    indices = known.nearest(points / tilt)
    error = np.abs(points / tilt - known.points[indices]).max()
    if error > TOLERANCE / 2 * known.half_step or len(set(indices)) < len(points):
        return None
    labels = tuple(np.argsort(indices).tolist())
    tilted = tuple((known.points * tilt).tolist())
    return Constellation(known.name, tilted, labels, known.levels, tilt)


def from_points(given: np.ndarray) -> Constellation:
    """A point's place is its label. A grid is recognised, even if rotated, for the fast path."""
    if not 2 <= len(given) <= MAX_POINTS or not np.isfinite(given).all() or not given.any():
        raise ValueError(
            f"a constellation needs from 2 to {MAX_POINTS} finite points, not all zero; "
            f"got {len(given)} points"
        )
    points = given.astype(complex) / np.abs(given).max()
    points = points if np.abs(points.imag).max() > 1e-4 else points.real
    custom = _by_label(f"{len(points)} points", points)
    if custom.half_step < 1e-3:
        raise ValueError("two of the constellation's points are the same, or nearly: remove one")
    angle = np.angle(-np.mean(custom.points**4)) / 4
    for known in NAMED.values():
        if (len(known.points), known.is_complex) == (len(points), custom.is_complex):
            for tilt in [1, np.exp(1j * angle)] if known.levels and known.is_complex else [1]:
                if found := _like(known, custom.points, tilt):
                    return found
    return custom
