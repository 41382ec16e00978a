"""PAM and square QAM: points, levels and Gray labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import checks


@dataclass(frozen=True)
class Modulation:
    """A grid of `levels` values on each real axis, scaled to unit mean power.

    A point's *index* counts along the grid from its lowest corner, with I as the high digit.
    Its *label* is the bits that it carries.
    """

    name: str
    levels: int
    is_complex: bool
    own_labels: tuple[int, ...] = ()  # by index, in place of Gray's

    @property
    def axes(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def bits(self) -> int:
        return self.axes * (self.levels.bit_length() - 1)

    @property
    def half_step(self) -> float:
        """Points are odd multiples of this on each axis."""
        return float(np.sqrt(3 / (self.axes * (self.levels**2 - 1))))

    @property
    def single_type(self) -> type:
        return np.complex64 if self.is_complex else np.float32

    @property
    def symmetry(self) -> int:
        return len(self.turns)

    @property
    def rotations(self) -> np.ndarray:
        return self.turns

    def for_transmitters(self, n_tx: int) -> tuple["Modulation", ...]:
        return (self,) * n_tx

    def transmitter_count(self, n_tx: int | None) -> int:
        return checks.whole_number("n_tx", n_tx, 1, checks.MAX_ANTENNAS)

    def symbols(self, indices: np.ndarray) -> np.ndarray:
        return self.points[indices]

    @property
    def turns(self) -> np.ndarray:
        """The factors that map the grid onto itself, which no blind receiver can tell apart."""
        return np.array([1, 1j, -1, -1j] if self.is_complex else [1.0, -1.0])

    @cached_property
    def points(self) -> np.ndarray:
        """By index."""
        axis = np.arange(1 - self.levels, self.levels, 2) * self.half_step
        return np.add.outer(axis, 1j * axis).ravel() if self.is_complex else axis

    @cached_property
    def labels(self) -> np.ndarray:
        """By index."""
        if self.own_labels:
            return np.array(self.own_labels, np.uint8)
        gray = np.arange(self.levels) ^ (np.arange(self.levels) >> 1)
        if self.is_complex:
            gray = np.add.outer(gray * self.levels, gray).ravel()
        return gray.astype(np.uint8)

    @cached_property
    def points_by_label(self) -> np.ndarray:
        return self.points[np.argsort(self.labels)]

    @cached_property
    def label_bits(self) -> np.ndarray:
        """(index, bit), high bit first."""
        return np.unpackbits(self.labels[:, None], axis=1)[:, -self.bits :]

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """(..., count * self.bits) bits as (..., count) points."""
        groups = bits.reshape(*bits.shape[:-1], bits.shape[-1] // self.bits, self.bits)
        return self.points_by_label[groups @ (1 << np.arange(self.bits))[::-1]]

    def quadrant(self, values: np.ndarray) -> np.ndarray:
        """Which of `turns` takes the first quadrant, or the positive half, to each value."""
        left = (values.real < 0).astype(int)
        return np.where(values.imag < 0, 3 - left, left) if self.is_complex else left

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each value."""

        def level(axis: np.ndarray) -> np.ndarray:
            position = axis * (0.5 / self.half_step) + self.levels / 2
            return np.fmin(np.fmax(position, 0), self.levels - 1).astype(np.uint8)  # NaN gives 0

        if self.is_complex:
            return level(values.real) * self.levels + level(values.imag)
        return level(values.real)


MODULATIONS = {
    modulation.name: modulation
    for modulation in [
        Modulation("bpsk", 2, False),
        *(Modulation(f"{levels}pam", levels, False) for levels in (4, 8, 16, 32)),
        Modulation("qpsk", 2, True),
        *(Modulation(f"{levels**2}qam", levels, True) for levels in (4, 8, 16)),
    ]
}


def _from_points(given: Any) -> Modulation:
    """The grid that a GNU Radio constellation draws, with a point's place as its label."""
    points = np.asarray(given.points(), complex)
    refusal = "this constellation is no PAM or square QAM, so it fills no parallelepiped: "
    if given.dimensionality() != 1:
        raise ValueError(refusal + "each of its symbols spans several samples")
    is_complex = bool(np.abs(points.imag).max(initial=0) > 1e-4 * np.abs(points).max(initial=0))
    for grid in MODULATIONS.values():
        if grid.is_complex == is_complex and len(grid.points) == len(points):
            points = points / (np.sqrt(np.mean(np.abs(points) ** 2)) or 1)
            indices = grid.nearest(points)
            on_grid = np.abs(points - grid.points[indices]).max() < 0.01 * grid.half_step
            if not on_grid or len(set(indices)) < len(points):
                raise ValueError(
                    refusal
                    + f"its points are not evenly spaced along the axes, as {grid.name}'s are"
                )
            return replace(grid, own_labels=tuple(np.argsort(indices).tolist()))
    raise ValueError(
        refusal + f"it has {len(points)} {'complex' if is_complex else 'real'} points; "
        "a PAM has 2, 4, 8, 16 or 32, and a QAM 4, 16, 64 or 256"
    )


def get_modulation(modulation: Any) -> Modulation:
    """From a name, or from a GNU Radio constellation object."""
    if isinstance(modulation, Modulation):
        return modulation
    if hasattr(modulation, "dimensionality"):
        return _from_points(modulation)
    name = modulation.lower().replace("-", "") if isinstance(modulation, str) else modulation
    return MODULATIONS[checks.choice("modulation", name, MODULATIONS)]


def needs_complex(modulation: Modulation, dtype: str | None) -> bool:
    """Whether samples are complex. Without a `dtype`, they are for QAM and not for PAM."""
    if dtype is None:
        return modulation.is_complex
    if not checks.is_complex_type(dtype) and modulation.is_complex:
        raise ValueError(f'{modulation.name} needs complex samples: set dtype="complex"')
    return checks.is_complex_type(dtype)


def constellation(modulation: Any) -> np.ndarray:
    """The points of a modulation, indexed by label.

    They have unit mean power. Labels are Gray coded, with the high bits on I.
    """
    return get_modulation(modulation).points_by_label.copy()
