"""What the stages of a single-carrier receiver pass on: one vector for each symbol."""

from typing import NamedTuple

import numpy as np

LARGEST_SAMPLE = 1e17  # as in lib/sync/conditioner.cc


class Vectors(NamedTuple):
    values: np.ndarray  # (rows, count), one for each symbol
    instants: np.ndarray  # (count,) where each was taken, in samples of the input
    details: np.ndarray | None = None  # (rows, count) records that the equaliser adds

    @property
    def size(self) -> int:
        return len(self.instants)

    def part(self, start: int, end: int | None = None) -> "Vectors":
        details = None if self.details is None else self.details[:, start:end]
        return Vectors(self.values[:, start:end], self.instants[start:end], details)

    def since(self, instant: float) -> "Vectors":
        return self.part(int(np.searchsorted(self.instants, instant)))

    @staticmethod
    def join(pieces: "list[Vectors]") -> "Vectors":
        pieces = [piece for piece in pieces if len(piece.instants)] or [NO_VECTORS]
        if len(pieces) == 1:
            return pieces[0]
        columns = [column for column in zip(*pieces, strict=True) if column[0] is not None]
        return Vectors(*(np.concatenate(column, axis=-1) for column in columns))


NO_VECTORS = Vectors(np.zeros((0, 0)), np.zeros(0))


def in_blocks(rows: np.ndarray, length: int) -> np.ndarray:
    """(rows, blocks * length) as (blocks, rows, length)."""
    return rows.reshape(len(rows), -1, length).swapaxes(0, 1)


def usable(samples: np.ndarray) -> np.ndarray:
    """With zeros for what is NaN, infinite or huge."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(samples) < LARGEST_SAMPLE, samples, 0)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values**2


def power_of(values: np.ndarray) -> np.ndarray:
    """Of each vector, summed over the antennas."""
    return power(values).sum(axis=0)
