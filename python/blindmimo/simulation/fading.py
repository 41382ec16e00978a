"""Block-fading channels and noise."""

import math
import os
from collections.abc import Sequence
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
        delay_spread: the rms delay of an exponential profile of Rayleigh paths, in samples.
        taps: use this (n_rx, n_tx, delays) impulse response in place of random paths, or the
            .npy file that holds it, scaled as `matrices` are.
        doppler: every path fades continuously with Jakes's spectrum, in place of block by block.
            This is the largest Doppler shift, in cycles a sample.
        skews: each transmitter's delay in samples, whole or not.
        clock_ppm: by how much each transmitter's symbols are longer than those of the fastest.
        interferers: each ("noise", dB) or ("tone", dB, cycles a sample), from a random direction.
            The level is against the mean signal power at an antenna.
    """

    k_factor: float = 0.0
    rx_correlation: float = 0.0
    tx_correlation: float = 0.0
    memory: float = 0.0
    matrices: Any = None
    delay_spread: float = 0.0
    taps: Any = None
    doppler: float = 0.0
    skews: Sequence[float] = ()
    clock_ppm: Sequence[float] = ()
    interferers: Sequence[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        checks.number("k_factor", self.k_factor, 0, 1e9)
        for name in ("rx_correlation", "tx_correlation", "memory"):
            checks.number(name, getattr(self, name), 0, 1)
        shaped = self.k_factor or self.rx_correlation or self.tx_correlation or self.memory
        if self.matrices is not None and shaped:
            raise ValueError(
                "matrices are used as they are: leave out k_factor, the correlations and memory"
            )
        checks.number("delay_spread", self.delay_spread, 0, 1e4)
        checks.number("doppler", self.doppler, 0, 0.1)
        for name, low, high in (("skews", 0, 1e6), ("clock_ppm", -1e4, 1e4)):
            values = np.atleast_1d(getattr(self, name)).tolist()
            numbers = tuple(checks.number(f"each of {name}", v, low, high) for v in values)
            object.__setattr__(self, name, numbers)
        object.__setattr__(self, "interferers", tuple(map(_interferer, self.interferers)))
        given = (self.matrices is not None) + (self.taps is not None)
        drawn = self.delay_spread or self.doppler or (shaped and self.taps is not None)
        if given > 1 or (given and drawn):
            raise ValueError(
                "matrices and taps are used as they are: give one of them, and leave out "
                "delay_spread, doppler, k_factor, the correlations and memory"
            )

    @property
    def is_flat(self) -> bool:
        """Whether one matrix for each block tells all."""
        more = (self.delay_spread, self.doppler, *self.skews, *self.clock_ppm, *self.interferers)
        return self.taps is None and not any(more)


def _interferer(given: Any) -> tuple[Any, ...]:
    fields = tuple(given) if isinstance(given, list | tuple) else ()
    if (fields[:1], len(fields)) not in [(("noise",), 2), (("tone",), 3)]:
        raise ValueError(
            f'an interferer is ("noise", dB) or ("tone", dB, frequency); got {given!r}'
        )
    level = checks.number("an interferer's level in dB", fields[1], -200, 200)
    tone = [checks.number("a tone's cycles a sample", f, -0.5, 0.5) for f in fields[2:]]
    return (fields[0], level, *tone)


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


def _given_taps(given: Any, shape: tuple[int, int], is_complex: bool) -> np.ndarray:
    """(delays, n_rx, n_tx)."""
    from_file = isinstance(given, str | os.PathLike)
    taps = _load_matrices(Path(given).expanduser()) if from_file else np.asarray(given)
    if taps.ndim != 3 or taps.shape[:2] != shape:
        raise ValueError(
            f"the taps have the shape {taps.shape}, not (n_rx, n_tx, delays) for {shape}"
        )
    paths = _given_matrices(taps.transpose(2, 0, 1), shape, is_complex)
    return paths / np.sqrt(np.mean(np.abs(paths) ** 2) * len(paths)) if from_file else paths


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
        self.fading = fading or Fading()
        if not isinstance(self.fading, Fading):
            raise TypeError(f"fading must be a blindmimo.Fading, not {type(fading).__name__}")
        seeds = np.random.SeedSequence(seed and checks.whole_number("seed", seed, 0)).spawn(4)
        self._fades, self._noise, self._symbols = map(np.random.default_rng, seeds[:3])
        self.spare_seed = seeds[3]  # for what Propagation draws

        shape = (self.n_rx, self.n_tx)
        given = self.fading.matrices
        self.matrices = None if given is None else _given_matrices(given, shape, is_complex)
        self.entry_power = 1.0 if self.matrices is None else np.mean(np.abs(self.matrices) ** 2)
        self.taps = None
        if self.fading.taps is not None:
            self.taps = _given_taps(self.fading.taps, shape, is_complex)
            self.entry_power = np.mean(np.abs(self.taps) ** 2) * len(self.taps)
        for name in ("skews", "clock_ppm"):
            if len(values := getattr(self.fading, name)) not in (0, self.n_tx):
                raise ValueError(
                    f"{name} needs a value for each of the {self.n_tx} transmitters, "
                    f"not {len(values)}"
                )
        if self.fading.doppler and not is_complex:
            raise ValueError("Doppler needs complex samples")
        self._drawn = 0
        self._scatter = gaussian(self._fades, shape, is_complex)
        # A line of sight is one plane wave for each transmitter, across a uniform array.
        slopes = np.pi * np.sin(self._fades.uniform(-np.pi / 2, np.pi / 2, self.n_tx))
        waves = np.exp(1j * np.outer(np.arange(self.n_rx), slopes))
        self._line_of_sight = waves if is_complex else np.where(waves.real < 0, -1.0, 1.0)

    def set_snr_db(self, snr_db: float) -> None:
        self.snr_db = checks.number("snr_db", snr_db, LOWEST_SNR_DB)

    @property
    def signal_power(self) -> float:
        """The mean at an antenna, for symbols of unit power."""
        return float(self.n_tx * self.entry_power)

    @property
    def noise_var(self) -> float:
        return self.signal_power * 10 ** (-self.snr_db / 10)

    def next_matrices(self, count: int) -> np.ndarray:
        first, self._drawn = self._drawn, self._drawn + count
        if self.matrices is not None:
            return self.matrices[np.arange(first, self._drawn) % len(self.matrices)]
        fading = self.fading
        scatter = gaussian(self._fades, (count, self.n_rx, self.n_tx), self.is_complex)
        if fading.memory:
            fresh = math.sqrt(1 - fading.memory**2)
            for matrix in scatter:
                matrix[:] = self._scatter = fading.memory * self._scatter + fresh * matrix
        return self.with_line_of_sight(self.correlated(scatter))

    def correlated(self, scatter: np.ndarray) -> np.ndarray:
        fading = self.fading
        if fading.rx_correlation or fading.tx_correlation:
            scatter = _correlation_root(self.n_rx, fading.rx_correlation) @ scatter
            scatter = scatter @ _correlation_root(self.n_tx, fading.tx_correlation).T
        return scatter

    def with_line_of_sight(self, scatter: np.ndarray) -> np.ndarray:
        direct = math.sqrt(self.fading.k_factor) * self._line_of_sight
        return (direct + scatter) / math.sqrt(1 + self.fading.k_factor)

    def next_noise(self, count: int) -> np.ndarray:
        """(n_rx, count), of unit variance."""
        return gaussian(self._noise, (count, self.n_rx), self.is_complex).T

    def next_symbols(self, count: int, modulation: Modulation) -> np.ndarray:
        """(n_tx, count) random constellation points."""
        sizes = [len(each.points) for each in modulation.for_transmitters(self.n_tx)]
        indices = self._symbols.random((count, self.n_tx)) * sizes
        return modulation.symbols(indices.T.astype(np.uint8))
