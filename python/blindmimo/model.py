"""What is known of a link before any sample is seen, and its form in real numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .modulation import Modulation, get_modulation

MAX_SOURCES = 16


def stack_parts(values: np.ndarray) -> np.ndarray:
    """Complex (..., rows, columns) as real (..., 2 rows, columns): each row's I, then its Q."""
    *lead, rows, columns = values.shape
    return np.stack([values.real, values.imag], axis=-2).reshape(*lead, 2 * rows, columns)


def as_streams(blocks: np.ndarray) -> np.ndarray:
    """(blocks, rows, length) as (rows, blocks * length)."""
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)


def default_block_len(modulation: Any, n_tx: int) -> int:
    """Long enough to be near ML, and short enough for a channel that changes."""
    grid = get_modulation(modulation)
    return max(400, 25 * n_tx * grid.axes * grid.levels)


@dataclass(frozen=True)
class Model:
    """y = H x + noise, with n_rx antennas and n_tx transmitters of one modulation.

    The kernels work in real numbers with symbols on the odd integers. A complex antenna is two
    rows to them and a QAM transmitter two *sources*.
    """

    modulation: Modulation
    n_rx: int
    n_tx: int
    complex_samples: bool
    drift: bool = False  # each transmitter's phase turns at its own rate

    def __post_init__(self) -> None:
        for name in ("n_rx", "n_tx"):
            count = checks.whole_number(name, getattr(self, name), 1, checks.MAX_ANTENNAS)
            object.__setattr__(self, name, count)
        name = self.modulation.name
        if self.n_tx > self.n_rx:
            raise ValueError(
                f"more transmitters ({self.n_tx}) than antennas ({self.n_rx}): "
                "n_tx must be at most n_rx"
            )
        if self.n_tx > self.most_transmitters:
            case = "with drift" if self.drift else f"for {name}"
            raise ValueError(
                f"n_tx is {self.n_tx}, but the limit {case} is {self.most_transmitters}"
            )
        if self.modulation.is_complex and not self.complex_samples:
            raise ValueError(
                f"{name} needs complex samples, but these are real: "
                "give complex (I/Q) samples, or choose bpsk or a PAM"
            )
        if self.drift and not self.complex_samples:
            raise ValueError("real samples have no phase to drift: turn drift off")

    @property
    def constellations(self) -> tuple[Modulation, ...]:
        return self.modulation.for_transmitters(self.n_tx)

    @property
    def most_transmitters(self) -> int:
        return min(self.n_rx, MAX_SOURCES // (2 if self.drift else self.modulation.axes))

    @property
    def sources(self) -> int:
        return self.n_tx * self.modulation.axes

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 2 if self.complex_samples else 1

    @property
    def for_kernels(self) -> tuple[int, int, bool]:
        return self.sources, self.modulation.levels, self.modulation.is_complex

    @property
    def shortest_block(self) -> int:
        """Any symbols at all explain a block of n_tx vectors."""
        return self.n_tx + 1

    def check_block_len(self, block_len: int) -> int:
        block_len = checks.whole_number("block_len", block_len, 0, checks.MAX_BLOCK_LEN)
        if block_len < self.shortest_block:
            raise ValueError(
                f"a block of {block_len} vectors is too short for {self.n_tx} transmitters: "
                f"give at least {self.shortest_block}, and {10 * self.sources} or more to do well"
            )
        return block_len

    def real_samples(self, samples: np.ndarray) -> np.ndarray:
        return stack_parts(samples) if self.complex_samples else samples

    def real_channel(self, channel: np.ndarray) -> np.ndarray:
        if self.modulation.is_complex:
            columns = np.stack([channel, 1j * channel], axis=-1)
            channel = columns.reshape(*channel.shape[:-1], self.sources)
        rows = self.real_samples(channel) * self.modulation.half_step
        return np.ascontiguousarray(rows, dtype=float)

    def user_channel(self, real_channel: np.ndarray) -> np.ndarray:
        """The inverse of `real_channel`."""
        channel = real_channel[..., :: self.modulation.axes] / self.modulation.half_step
        return (
            channel[..., ::2, :] + 1j * channel[..., 1::2, :] if self.complex_samples else channel
        )

    def indices(self, levels: np.ndarray) -> np.ndarray:
        """Each transmitter's point index, from each source's level."""
        if self.modulation.is_complex:
            return levels[..., ::2, :] * self.modulation.levels + levels[..., 1::2, :]
        return levels

    def levels(self, indices: np.ndarray) -> np.ndarray:
        """The inverse of `indices`."""
        if not self.modulation.is_complex:
            return indices
        digits = np.stack(np.divmod(indices, self.modulation.levels), axis=-2)
        return digits.reshape(*indices.shape[:-2], self.sources, -1)
