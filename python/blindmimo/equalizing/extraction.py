"""Extracts one stream from a mixture with echoes, knowing only its constellation.

The Shalvi-Weinstein fixed point finds the space-time filter whose output has the least kurtosis.
Decision-directed least squares then sharpens it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from ..frontend.vectors import power, power_of
from .carrier import (
    best_window,
    find_carrier,
    nearest_points,
    phasors,
    slope,
    smooth_phase,
    soft_decisions,
)
from .fir import around, gram, moving_sum, shifted

STARTS = 6
GAUSSIAN_ABOVE = -0.25  # excess kurtosis
FOREIGN_BELOW = -0.6  # excess kurtosis of an output that is clearly some signal
LEAST_EVIDENCE = 0.03


@dataclass
class Stream:
    """One transmitter's symbols, as far as they are known."""

    transmitter: int  # which constellation it has
    symbols: np.ndarray  # posterior means, rotated by `phase`
    phase: np.ndarray
    window: int  # of the phase smoother
    evidence: float  # nats a symbol, for the constellation against Gaussian noise

    def delay(self, symbols: int) -> None:
        time = np.arange(len(self.phase)) - symbols
        inside = np.clip(time, 0, len(time) - 1)
        self.symbols = shifted(self.symbols, symbols)
        self.phase = self.phase[inside] + slope(self.phase) * (time - inside)


def _whitened(samples: np.ndarray, reach: int, rank: int) -> np.ndarray:
    stacked = around(samples, reach).copy()
    # Where the samples break off, a jammer cannot be nulled and would stand out.
    ends = np.flatnonzero(samples[0])[[0, -1]] if samples[0].any() else [0, samples.shape[1]]
    stacked[:, : ends[0] + reach] = stacked[:, ends[1] + 1 - reach :] = 0
    strengths, directions = np.linalg.eigh(gram(stacked) / stacked.shape[1])
    keep = np.flatnonzero(strengths >= 1e-5 * strengths[-1])[-rank:]
    return (directions[:, keep] / np.sqrt(strengths[keep] + 1e-20)).conj().T @ stacked


def _pseudo_variance(z: np.ndarray) -> np.ndarray:
    """The local mean of z^2, which phase noise rotates slowly."""
    return moving_sum(z**2, 128) / 257


def _kurtosis(z: np.ndarray, improper: bool) -> np.ndarray:
    excess = np.mean(power(z) ** 2, axis=-1) - 2
    return excess - np.mean(power(_pseudo_variance(z)), axis=-1) if improper else excess


def _shalvi_weinstein(white: np.ndarray, z: np.ndarray, improper: bool) -> tuple[np.ndarray, float]:
    """The combination of `white`'s rows with the least kurtosis, starting from each row of `z`."""
    adjoint = np.ascontiguousarray(white.conj().T)
    weights, last = z @ adjoint, np.zeros(len(z))
    for _ in range(40):
        weights /= np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30
        z = weights @ white
        kurtosis = _kurtosis(z, improper)
        if np.abs(kurtosis - last).max() < 1e-3:
            break
        last = kurtosis
        # The plain fixed point has 2 here. A little more damps it, so that only minima attract.
        gradient = (2.3 - np.minimum(power(z), 6)) * z
        if improper:
            gradient += _pseudo_variance(z) * z.conj()
        weights = gradient @ adjoint
    return z[kurtosis.argmin()], float(kurtosis.min())


def _decide(z: np.ndarray, phase: np.ndarray, constellation: Any) -> tuple[np.ndarray, float]:
    """Soft symbols for unit-power `z`, and their evidence."""
    rotation = phasors(phase)
    upright = z * rotation.conj()
    noise_var = max(float(power(upright - nearest_points(upright, constellation)).mean()), 1e-5)
    for _ in range(3):
        unbiased = upright * (1 + noise_var) ** 0.5
        mean, var, likelihood = soft_decisions(unbiased, noise_var, constellation.points)
        noise_var = max(float(np.mean(power(unbiased - mean) + var)), 1e-5)
    return mean * rotation, float(likelihood.mean() + np.log(1 + noise_var) + 1)


def _sharpen(
    white: np.ndarray, z: np.ndarray, transmitter: int, constellation: Any, drift: bool, reach: int
) -> Stream:
    """Locks the phase, then fits the filter to its own decisions at their best delay."""
    adjoint = white.conj().T
    phase = find_carrier(z, constellation, drift)
    symbols, evidence = _decide(z, phase, constellation)
    stream = Stream(transmitter, symbols, phase, len(z), evidence)
    for done in range(12):
        moves = reach if done in (0, 3) else 0
        weights = around(stream.symbols[None], moves) @ adjoint
        best = int(power(weights).sum(axis=1).argmax())
        z = weights[best] / (np.linalg.norm(weights[best]) + 1e-30) @ white
        stream.delay(best - moves)
        if drift:
            products = z * stream.symbols.conj()
            stream.window = best_window(products, stream.phase) if moves else stream.window
            stream.phase = smooth_phase(products, stream.phase, stream.window)
        if done == 3 and stream.evidence < 0.3:
            stream.phase = find_carrier(z, constellation, drift)
        before = stream.evidence
        stream.symbols, stream.evidence = _decide(z, stream.phase, constellation)
        if stream.evidence < before + 0.003 and (done > 3 or (done and before > 0.5)):
            break
    return stream


def _real_carrier(samples: np.ndarray) -> np.ndarray:
    """The phase of the strongest BPSK or PAM stream, from the line in its square."""
    size = 1 << int(4 * samples.shape[1]).bit_length()
    peak = power_of(scipy.fft.fft(samples**2, size)).argmax()
    return np.pi * np.fft.fftfreq(size, 1.0)[peak] * np.arange(samples.shape[1])


def extract(
    samples: np.ndarray, wanted: dict[int, Any], drift: bool, reach: int, rank: int
) -> Stream | np.ndarray | None:
    """The clearest stream with one of the `wanted` constellations, by transmitter.

    If some other signal stands out in its place, that signal's samples are returned. The filter
    spans `reach` symbols on each side, and the `rank` strongest dimensions of that span.
    """
    kinds = {c.points.tobytes(): k for k, c in reversed(wanted.items())}.values()
    is_improper = {k: bool(abs(np.mean(wanted[k].points ** 2)) > 0.3) for k in kinds}
    streams, foreign = [], None
    for improper in sorted(set(is_improper.values())):
        carrier = _real_carrier(samples) if improper and drift else np.zeros(samples.shape[1])
        steady = samples * phasors(-carrier)
        white = _whitened(steady, reach, rank)
        # Principal components, because every antenna may be full of one jammer.
        starts = _whitened(steady, int(len(samples) < 4), STARTS)
        z, kurtosis = _shalvi_weinstein(white, starts, improper)
        if kurtosis > GAUSSIAN_ABOVE:
            continue
        if kurtosis < FOREIGN_BELOW:
            foreign = z * phasors(carrier)
        for k in (k for k in kinds if is_improper[k] == improper):
            stream = _sharpen(white, z, k, wanted[k], drift, reach)
            stream.symbols *= phasors(carrier)
            stream.phase = stream.phase + carrier
            streams.append(stream)
    best = max(streams, key=lambda stream: stream.evidence, default=None)
    return foreign if foreign is not None and best and best.evidence < LEAST_EVIDENCE else best
