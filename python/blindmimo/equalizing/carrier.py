"""Each stream's CFO and phase, and its soft decisions."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..frontend.vectors import power
from .fir import moving_sum

STEP = 32  # symbols between updates of the phase-locked loop
WINDOWS = np.array([8, 24, 64, 192])  # half widths, of which the phase smoother takes the best


@lru_cache(maxsize=16)
def _table(packed: bytes) -> np.ndarray:
    """Rows of the points' real parts, imaginary parts and powers, and of ones."""
    points = np.frombuffer(packed, np.complex64)
    return np.array([points.real, points.imag, power(points), np.ones(len(points))], np.float32)


def soft_decisions(
    z: np.ndarray, noise_var: float, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For z = point + noise: the posterior mean and variance, and the log-likelihood."""
    table, scale = _table(points.astype(np.complex64).tobytes()), np.float32(1 / noise_var)
    parts = np.ascontiguousarray(z, np.complex64).view(np.float32).reshape(-1, 2)
    metric = (table[:2].T * (2 * scale)) @ parts.T
    metric -= table[2, :, None] * scale
    best = metric.max(axis=0)
    metric -= best
    sums = table @ np.exp(np.maximum(metric, -40, out=metric), out=metric)
    re, im, energy = sums[:3] / sums[3]
    likelihood = best + np.log(sums[3] * (scale / len(points))) - power(z) * scale
    return re + 1j * im, np.maximum(energy - re * re - im * im, 0), likelihood


def nearest_points(z: np.ndarray, constellation: Any) -> np.ndarray:
    return constellation.points[constellation.nearest(z)]


def phasors(phase: np.ndarray) -> np.ndarray:
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    out = np.empty(phase.shape, np.complex64)
    out.real, out.imag = np.cos(wrapped), np.sin(wrapped)
    return out


def slope(phase: np.ndarray) -> np.ndarray:
    """Radians a symbol, along the last axis."""
    return (phase[..., -1] - phase[..., 0]) / (phase.shape[-1] - 1)


def lock_phase(
    z: np.ndarray, constellation: Any, phase: float, rate: float, window: int
) -> np.ndarray:
    """A decision-directed loop that starts from `phase` and `rate`, in radians a symbol."""
    gain = min(1.5 * STEP / window, 1.0)
    ramp = rate * np.arange(len(z))
    steady = z * phasors(-ramp)
    if window == WINDOWS[-1]:
        # A quiet carrier stays so near its prediction that the smoother can do the rest.
        upright = steady * np.complex64(np.exp(-1j * phase))
        products = upright * nearest_points(upright, constellation).conj()
        errors = np.angle(np.add.reduceat(products, np.arange(0, len(z) - STEP, 2 * STEP)))
        if np.abs(errors).max() < constellation.half_step / 6:
            return ramp + phase
    phases, advance = [], 0.0
    for start in range(0, len(z), STEP):
        part = steady[start : start + STEP] * np.exp(-1j * phase)
        error = np.angle(np.vdot(nearest_points(part, constellation), part))
        phase += gain * error
        phases.append(phase)
        advance += gain**2 / 8 * error
        phase += advance
    return ramp + np.interp(np.arange(len(z)), STEP * (np.arange(len(phases)) + 0.5), phases)


def _detrended(products: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, ...]:
    """The line through `phase`, each product's phase about that line, and its weight."""
    weights = np.abs(products).astype(float) + 1e-6
    time = np.arange(len(phase)) - (len(phase) - 1) / 2
    line = time * (time @ phase) / (time @ time)
    return line, phase - line + products.imag / weights, weights


def smooth_phase(products: np.ndarray, phase: np.ndarray, window: int) -> np.ndarray:
    """`phase` plus the small angles of `products`, averaged over `window` on each side."""
    line, raw, weights = _detrended(products, phase)
    return line + moving_sum(weights * raw, window) / moving_sum(weights, window)


def best_window(products: np.ndarray, phase: np.ndarray) -> int:
    """The smoother's window that best predicts each symbol's phase from its neighbours."""
    _, raw, weights = _detrended(products, phase)

    def error(window: int) -> float:
        others = moving_sum(weights * raw, window) - weights * raw
        return weights @ (raw - others / (moving_sum(weights, window) - weights)) ** 2

    return int(min(WINDOWS, key=error))


def find_carrier(z: np.ndarray, constellation: Any, drift: bool) -> np.ndarray:
    """The phase of unit-power `z` at each symbol, from its spectral line (Viterbi and Viterbi)."""
    order, line = constellation.harmonic, constellation.line(z)
    time, aliases = np.arange(len(z)), np.arange(order // constellation.symmetry)
    rates = np.zeros(1)
    if drift:
        size = 1 << int(4 * len(z)).bit_length()
        peak = np.fft.fftfreq(size, 1.0)[power(np.fft.fft(line, size)).argmax()]
        rates = 2 * np.pi * (peak + aliases - len(aliases) // 2) / order
    line *= np.exp(-1j * order * rates[0] * time)

    def tracks() -> Any:
        for window in (len(z), 192, 48) if drift else (len(z),):
            sums = moving_sum(moving_sum(line, window // 2), window // 2)
            wander = np.unwrap(np.angle(line.sum() + 0 * sums if window == len(z) else sums))
            for rate in rates:
                for alias in aliases:
                    yield rate * time + (wander + 2 * np.pi * alias) / order

    def distance(phase: np.ndarray) -> float:
        aligned = z[::2] * phasors(-phase[::2])
        return float(power(aligned - nearest_points(aligned, constellation)).mean())

    return min(tracks(), key=distance)
