"""What is known of a link before any sample is seen, and its form in real numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .constellations import MAX_POINTS, Constellation
from .modulation import Modulation, get_modulation
from .native import kernels

MAX_SOURCES = 16
MAX_OVERLOADED_VECTORS = 256
SHOWN_VECTORS = 2000  # in a picture of a constellation
DEAD_BELOW = 1 / 50  # of the strongest antenna; Rayleigh fading puts 2% there
_I_AND_Q = np.array([[1], [1j]])


def stack_parts(values: np.ndarray) -> np.ndarray:
    """Complex (..., rows, columns) as real (..., 2 rows, columns): each row's I, then its Q."""
    *lead, rows, columns = values.shape
    return np.stack([values.real, values.imag], axis=-2).reshape(*lead, 2 * rows, columns)


def dead_antennas(powers: np.ndarray) -> np.ndarray:
    return powers < DEAD_BELOW * powers.max()


def as_streams(blocks: np.ndarray) -> np.ndarray:
    """(blocks, rows, length) as (rows, blocks * length)."""
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)


def default_block_len(modulation: Any, n_tx: int) -> int:
    """Long enough to be near ML, and short enough for a channel that changes."""
    sent = get_modulation(modulation)
    return max(400, 25 * n_tx * (1 + sent.is_complex) * math.ceil(sent.fineness))


@dataclass(frozen=True)
class Model:
    """y = H x + noise, with n_rx antennas and n_tx transmitters.

    The kernels work in real numbers, with the nearest points 2 apart. A complex antenna is two
    rows to them, and a complex transmitter two *sources*.
    """

    modulation: Modulation
    n_rx: int
    n_tx: int
    complex_samples: bool
    drift: bool = False  # each transmitter has its own CFO, and the channel may fade

    def __post_init__(self) -> None:
        n_rx = checks.whole_number("n_rx", self.n_rx, 1, checks.MAX_ANTENNAS)
        object.__setattr__(self, "n_rx", n_rx)
        object.__setattr__(self, "n_tx", self.modulation.transmitter_count(self.n_tx))
        name, vectors = self.modulation.name, math.prod(len(c.points) for c in self.constellations)
        if self.is_overloaded and vectors > MAX_OVERLOADED_VECTORS:
            raise ValueError(
                f"more transmitters ({self.n_tx}) than antennas ({self.n_rx}) can only be told "
                f"apart by trying every symbol vector. With {name} there are {vectors:,}, and the "
                f"limit is {MAX_OVERLOADED_VECTORS}: add antennas, or use smaller constellations"
            )
        if self.sources > MAX_SOURCES:
            case = "with drift" if self.drift else f"for {name}"
            raise ValueError(
                f"n_tx is {self.n_tx}, but the limit {case} is {MAX_SOURCES // self.width}"
            )
        if self.modulation.is_complex and not self.complex_samples:
            raise ValueError(
                f"{name} needs complex samples, but these are real: "
                "give complex (I/Q) samples, or choose bpsk or a PAM"
            )
        if self.drift and not self.complex_samples:
            raise ValueError("real samples have no phase to drift: turn drift off")

    def __deepcopy__(self, memo: dict) -> "Model":
        return self  # it never changes, and its form for the kernels cannot be copied

    @cached_property
    def constellations(self) -> tuple[Constellation, ...]:
        return self.modulation.for_transmitters(self.n_tx)

    @property
    def is_overloaded(self) -> bool:
        return self.n_tx > self.n_rx

    @cached_property
    def width(self) -> int:
        """Sources for each transmitter. A CFO takes PAM into Q."""
        return 2 if self.drift or self.modulation.is_complex else 1

    @property
    def most_transmitters(self) -> int:
        """That the antennas can count."""
        return min(self.n_rx, MAX_SOURCES // self.width)

    @property
    def sources(self) -> int:
        return self.n_tx * self.width

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 2 if self.complex_samples else 1

    @cached_property
    def for_kernels(self) -> Any:
        # The kernels take transmitters for interchangeable if they share one object.
        shared = {c: c.for_kernels for c in self.modulation.groups(self.n_tx)}
        return kernels.Model(tuple(shared[c] for c in self.constellations), self.width == 2)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Model, (self.modulation, self.n_rx, self.n_tx, self.complex_samples, self.drift)

    @cached_property
    def point_tables(self) -> np.ndarray:
        """(n_tx, MAX_POINTS), by index."""
        indices = np.arange(MAX_POINTS)
        return np.array([c.points.take(indices, mode="wrap") for c in self.constellations])

    @cached_property
    def _units(self) -> np.ndarray:
        return np.array([c.unit for c in self.constellations])

    def papers_noise_var(self, noise_var: float) -> float:
        """In the paper's units, which put the symbols on the odd integers."""
        return noise_var / min(c.half_step for c in self.constellations) ** 2

    @property
    def shortest_block(self) -> int:
        """Any symbols at all explain a block of n_tx vectors."""
        return self.n_tx + 1

    @property
    def sure_block(self) -> int:
        """Vectors with which the symbols hardly ever fit in more than one way."""
        return round(8 * self.n_tx * (1 + self.modulation.is_complex) * self.modulation.fineness)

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
        scaled = channel * self._units
        if self.width == 1:
            return np.ascontiguousarray(self.real_samples(scaled), dtype=float)
        # A gain a + jb becomes the rows (a, -b) and (b, a).
        rows = np.multiply(scaled.conj()[..., None, :], _I_AND_Q, dtype=complex, order="C")
        return rows.view(float).reshape(*channel.shape[:-2], 2 * channel.shape[-2], self.sources)

    def user_channel(self, real_channel: np.ndarray) -> np.ndarray:
        """The inverse of `real_channel`."""
        channel = real_channel[..., :: self.width]
        if self.complex_samples:
            channel = channel[..., ::2, :] + 1j * channel[..., 1::2, :]
        return channel / self._units
