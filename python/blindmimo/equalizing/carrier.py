"""A stream's CFO and phase."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from ..frontend.vectors import power
from ..native import kernels
from .fir import moving_sum

CELL = 8  # symbols that the carrier detector sums
HARD = 1e-5  # a noise variance at which soft decisions are hard ones


@lru_cache(maxsize=32)
def as_points(constellation: Any) -> Any:
    """For the equaliser's kernels."""
    c = constellation
    levels = c.half_step * np.arange(1 - c.levels, c.levels, 2)
    points = c.points.astype(complex).tolist()
    return kernels.Points(points, levels.tolist(), not c.is_complex, c.tilt, c.half_step)


def squared_error(z: np.ndarray, phase: np.ndarray, constellation: Any) -> float:
    """The mean, from the nearest points."""
    return kernels.soft_decisions(z, phase, HARD, as_points(constellation))[2]


def phasors(phase: np.ndarray) -> np.ndarray:
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    out = np.empty(phase.shape, np.complex64)
    out.real, out.imag = np.cos(wrapped), np.sin(wrapped)
    return out


def slope(phase: np.ndarray) -> np.ndarray:
    """Radians a symbol, along the last axis."""
    return (phase[..., -1] - phase[..., 0]) / (phase.shape[-1] - 1)


def find_carrier(z: np.ndarray, constellation: Any, drift: bool) -> np.ndarray:
    """The phase of unit-power `z` at each symbol, from its spectral line (Viterbi and Viterbi)."""
    order, line = constellation.harmonic, constellation.line(z)
    time, aliases = np.arange(len(z)), np.arange(order // constellation.symmetry)
    rates = np.zeros(1)
    if drift:
        size = 1 << int(4 * len(z)).bit_length()
        peak = np.fft.fftfreq(size, 1.0)[
            power(scipy.fft.fft(line.astype(np.complex64), size)).argmax()
        ]
        rates = 2 * np.pi * (peak + aliases - len(aliases) // 2) / order
    starts = time[::CELL]
    cells = np.add.reduceat(line * phasors(-order * rates[0] * time), starts)

    def wanders() -> Iterator[Any]:
        yield np.angle(cells.sum())
        for reach in (96 // CELL, 24 // CELL) if drift else ():
            sums = moving_sum(moving_sum(cells, reach), reach)
            steps = np.angle(sums * np.append(1, sums[:-1]).conj())
            yield np.interp(time, starts + (CELL - 1) / 2, np.cumsum(steps))

    tracks = (
        rate * time + (wander + 2 * np.pi * alias) / order
        for wander in wanders()
        for rate in rates
        for alias in aliases
    )
    return min(tracks, key=lambda phase: squared_error(z, phase, constellation))


def without_slips(z: np.ndarray, phase: np.ndarray, constellation: Any, drift: bool) -> np.ndarray:
    """`phase`, which was found on a noisier output, or a new one if that fits `z` better.

    APSK's line comes from its outer ring. A phase that has slipped by a step of that ring fits
    all but the inner points, so no small correction leads back from it.
    """
    if constellation.harmonic == constellation.symmetry:
        return phase
    tracks = phase, find_carrier(z, constellation, drift)
    return min(tracks, key=lambda track: squared_error(z, track, constellation))
