"""Block-fading channels and noise."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..modulation import Modulation

LOWEST_SNR_DB = -200


@dataclass(frozen=True)
class Fading:
    """How each block's channel is drawn. By default: Rayleigh, independent, unit variance.

    Attributes:
        k_factor: the power of a fixed line-of-sight part over the scattered part (Rician).
        rx_correlation: between neighbouring receive antennas; antennas d apart have its d-th power.
        tx_correlation: the same between transmitters.
        memory: the correlation of one block's channel with the next. 0.999 is slow variation.
        matrices: use these in turn, in place of random ones: an (n_rx, n_tx) matrix or a
            (count, n_rx, n_tx) stack, taken as it is, or the path of a .npy file that holds
            either, scaled as a whole to unit mean power.
    """

    k_factor: float = 0.0
    rx_correlation: float = 0.0
    tx_correlation: float = 0.0
    memory: float = 0.0
    matrices: Any = None

    def __post_init__(self) -> None:
        checks.number("k_factor", self.k_factor, 0, 1e9)
        for name in ("rx_correlation", "tx_correlation", "memory"):
            checks.number(name, getattr(self, name), 0, 1)
        shaped = self.k_factor or self.rx_correlation or self.tx_correlation or self.memory
        if self.matrices is not None and shaped:
            raise ValueError(
                "matrices are used as they are: leave out k_factor, the correlations and memory"
            )


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    """Unit variance. Values are drawn in memory order, so two short draws equal one long one."""
    if is_complex:
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)
    return rng.standard_normal(shape)


def _load_matrices(path: Path) -> np.ndarray:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is not a .npy file of numbers; write it with numpy.save"
        ) from error
    return checks.matrices(str(path), stored, "n_rx, n_tx")


def _given_matrices(given: Any, shape: tuple[int, int], is_complex: bool) -> np.ndarray:
    from_file = isinstance(given, str | os.PathLike)
    if from_file:
        stack = _load_matrices(Path(given).expanduser())
    else:
        stack = checks.matrices("matrices", given, "n_rx, n_tx")
    if stack.shape[-2:] != shape or not stack.size:
        raise ValueError(f"the matrices have the shape {stack.shape}, but (n_rx, n_tx) is {shape}")
    if not np.isfinite(stack).all() or not stack.any():
        raise ValueError("the matrices must be finite and not all zero")
    if stack.imag.any() and not is_complex:
        raise ValueError("the matrices are complex but the samples are real; use complex samples")
    stack = (stack.astype(complex) if is_complex else stack.real.astype(float)).reshape(-1, *shape)
    return stack / np.sqrt(np.mean(np.abs(stack) ** 2)) if from_file else stack


def _correlation_root(size: int, correlation: float) -> np.ndarray:
    """L with (L L')[i, j] = correlation^|i - j|."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    root = np.tril(float(correlation) ** np.abs(lag))
    root[:, 1:] *= math.sqrt(1 - correlation**2)
    return root


class Channel:
    """Seeded sequences of channel matrices, noise and symbols.

    Each has its own generator, so none depends on how much of it is asked for at a time.
    """

    def __init__(
        self,
        n_rx: int,
        n_tx: int,
        is_complex: bool,
        snr_db: float,
        fading: Fading | None,
        seed: int | None,
    ) -> None:
        self.n_rx = checks.whole_number("n_rx", n_rx, 1, checks.MAX_ANTENNAS)
        self.n_tx = checks.whole_number("n_tx", n_tx, 1, checks.MAX_ANTENNAS)
        self.is_complex = is_complex
        self.set_snr_db(snr_db)
        self._fading = fading or Fading()
        if not isinstance(self._fading, Fading):
            raise TypeError(f"fading must be a blindmimo.Fading, not {type(fading).__name__}")
        seeds = np.random.SeedSequence(seed and checks.whole_number("seed", seed, 0)).spawn(3)
        self._fades, self._noise, self._symbols = map(np.random.default_rng, seeds)

        shape = (self.n_rx, self.n_tx)
        given = self._fading.matrices
        self._given = None if given is None else _given_matrices(given, shape, is_complex)
        self._entry_power = 1.0 if self._given is None else np.mean(np.abs(self._given) ** 2)
        self._drawn = 0
        self._scatter = gaussian(self._fades, shape, is_complex)
        # A line of sight is one plane wave for each transmitter, across a uniform array.
        slopes = np.pi * np.sin(self._fades.uniform(-np.pi / 2, np.pi / 2, self.n_tx))
        waves = np.exp(1j * np.outer(np.arange(self.n_rx), slopes))
        self._line_of_sight = waves if is_complex else np.where(waves.real < 0, -1.0, 1.0)

    def set_snr_db(self, snr_db: float) -> None:
        self.snr_db = checks.number("snr_db", snr_db, LOWEST_SNR_DB)

    @property
    def noise_var(self) -> float:
        """The mean signal power at an antenna, for symbols of unit power, over the SNR."""
        return float(self.n_tx * self._entry_power * 10 ** (-self.snr_db / 10))

    def next_matrices(self, count: int) -> np.ndarray:
        first, self._drawn = self._drawn, self._drawn + count
        if self._given is not None:
            return self._given[np.arange(first, self._drawn) % len(self._given)]
        fading = self._fading
        scatter = gaussian(self._fades, (count, self.n_rx, self.n_tx), self.is_complex)
        if fading.memory:
            fresh = math.sqrt(1 - fading.memory**2)
            for matrix in scatter:
                matrix[:] = self._scatter = fading.memory * self._scatter + fresh * matrix
        if fading.rx_correlation or fading.tx_correlation:
            scatter = _correlation_root(self.n_rx, fading.rx_correlation) @ scatter
            scatter = scatter @ _correlation_root(self.n_tx, fading.tx_correlation).T
        direct = math.sqrt(fading.k_factor) * self._line_of_sight
        return (direct + scatter) / math.sqrt(1 + fading.k_factor)

    def next_noise(self, count: int) -> np.ndarray:
        """(n_rx, count), of unit variance."""
        return gaussian(self._noise, (count, self.n_rx), self.is_complex).T

    def next_symbols(self, count: int, modulation: Modulation) -> np.ndarray:
        """(n_tx, count) random constellation points."""
        sizes = [len(each.points) for each in modulation.for_transmitters(self.n_tx)]
        indices = self._symbols.random((count, self.n_tx)) * sizes
        return modulation.symbols(indices.T.astype(np.uint8))
