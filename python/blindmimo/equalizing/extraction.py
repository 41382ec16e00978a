"""Extracts one stream from a mixture with echoes, knowing only its constellation.

The Shalvi-Weinstein fixed point finds the space-time filter whose output has the least kurtosis.
Decision-directed least squares then sharpens it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.decisions import HARD, as_points, squared_error
from ..dsp.phasors import phasors_of_cycles
from ..native import kernels
from .carrier import carrier_radians, slope
from .fir import shifted

STARTS = 6  # of the fixed point, each from a principal component
ITERATIONS = 40  # at most; lib/equalize/extraction.cc ends a start once it settles
GAUSSIAN_ABOVE = -0.25  # excess kurtosis; the finest QAM has -0.6, which noise dilutes
FOREIGN_BELOW = -0.6  # excess kurtosis of an output that is clearly some signal
LEAST_EVIDENCE = 0.03  # nats a symbol; Gaussian noise has none
UNLOCKED, LOCKED = 0.3, 0.5  # nats a symbol; QPSK has them at about 6 and 7 dB
ROUNDS, EARLY_ROUNDS = 12, 3  # of least squares: at most, and before the carrier is sought again
SETTLED = 0.003  # nats a symbol, that a round must gain
IMPROPER = 0.3  # the mean square of a constellation: 1 for PAM, and 0 for PSK and QAM


@dataclass
class Stream:
    """One transmitter's symbols, as far as they are known."""

    transmitter: int  # which constellation it has
    symbols: np.ndarray  # posterior means, rotated by `phase`
    phase: np.ndarray
    smoothing: int  # of the phase, as in lib/equalize/carrier.h
    evidence: float  # nats a symbol, for the constellation against Gaussian noise
    var: float = 0.0  # of the posterior, once EM has found it

    def delay(self, symbols: int) -> None:
        if not symbols:
            return
        time = np.arange(len(self.phase)) - symbols
        inside = np.clip(time, 0, len(time) - 1)
        self.symbols = shifted(self.symbols, symbols)
        self.phase = self.phase[inside] + slope(self.phase) * (time - inside)


def _whitened(samples: np.ndarray, half_span: int, rank: int) -> np.ndarray:
    """The `rank` strongest principal components of the samples within `half_span` of each."""
    # Where the samples break off, a jammer cannot be nulled and would stand out.
    (rows, count), length, sent = samples.shape, 2 * half_span + 1, np.flatnonzero(samples[0])
    first, end = (sent[0], sent[-1] + 1) if len(sent) > length else (0, count)
    gram = kernels.delayed_gram(samples[:, first:end], length)[..., 0]
    strengths, directions = np.linalg.eigh(gram / count)
    keep = np.flatnonzero(strengths >= min(1e-5 * strengths[-1], strengths[-1]))[-rank:]
    weights = (directions[:, keep] / np.sqrt(np.abs(strengths[keep]) + 1e-20)).conj().T
    white = kernels.convolve(weights.reshape(-1, length, rows).swapaxes(1, 2), samples)
    white[:, : first + half_span] = white[:, end - half_span :] = 0
    return white


def _decide(
    z: np.ndarray, phase: np.ndarray, constellation: Any
) -> tuple[np.ndarray, float, float]:
    """Soft symbols for unit-power `z`, the noise's variance and the symbols' evidence."""
    noise_var, points = squared_error(z, phase, constellation), as_points(constellation)
    for _ in range(3):
        assumed = max(noise_var, HARD)
        unbiased = z * np.float32((1 + assumed) ** 0.5)
        symbols, _, noise_var, evidence = kernels.soft_decisions(unbiased, phase, assumed, points)
        if noise_var < 1.02 * assumed:
            break
    return symbols, noise_var, evidence


def _sharpen(
    white: np.ndarray, z: np.ndarray, transmitter: int, constellation: Any, drift: bool
) -> Stream:
    """Locks the phase, then fits the filter to its own decisions."""
    phase = carrier_radians(z, constellation, drift)
    symbols, noise_var, evidence = _decide(z, phase, constellation)
    stream = Stream(transmitter, symbols, phase, 0, evidence)
    for done in range(ROUNDS):
        weights = (white @ stream.symbols.conj()).conj()
        z = weights / (np.linalg.norm(weights) + 1e-30) @ white
        if drift:
            stream.phase, stream.smoothing = kernels.smooth_phase(
                z, stream.symbols, stream.phase, noise_var
            )
        if done == EARLY_ROUNDS and stream.evidence < UNLOCKED:
            stream.phase = carrier_radians(z, constellation, drift)
        before = stream.evidence
        stream.symbols, noise_var, stream.evidence = _decide(z, stream.phase, constellation)
        may_stop = done > EARLY_ROUNDS or (done and before > LOCKED)
        if may_stop and stream.evidence < before + SETTLED:
            break
    return stream


def extract(
    samples: np.ndarray, wanted: dict[int, Any], drift: bool, half_span: int, rank: int
) -> Stream | np.ndarray | None:
    """The clearest stream with one of the `wanted` constellations, by transmitter.

    If some other signal stands out in its place, that signal's samples are returned. The filter
    spans `half_span` symbols on each side, and the `rank` strongest dimensions of that span.
    """
    kinds = {c.points.tobytes(): k for k, c in reversed(wanted.items())}.values()
    is_improper = {k: bool(abs(np.mean(wanted[k].points ** 2)) > IMPROPER) for k in kinds}
    streams, foreign = [], None
    for improper in sorted(set(is_improper.values())):
        # Real symbols that rotate have nearly the kurtosis of noise.
        cycles = (kernels.pam_cfo(samples) if improper and drift else 0) * np.arange(len(samples.T))
        carrier = phasors_of_cycles(cycles)
        steady = samples * carrier.conj()
        white = _whitened(steady, half_span, rank)
        # Principal components, because every antenna may be full of one jammer.
        starts = _whitened(steady, int(len(samples) < 4), STARTS)
        z, kurtosis = kernels.least_kurtosis(white, starts, improper, ITERATIONS)
        if kurtosis > GAUSSIAN_ABOVE:
            continue
        if kurtosis < FOREIGN_BELOW:
            foreign = z * carrier
        for k in (k for k in kinds if is_improper[k] == improper):
            stream = _sharpen(white, z, k, wanted[k], drift)
            stream.symbols *= carrier
            stream.phase = stream.phase + 2 * np.pi * cycles
            streams.append(stream)
    best = max(streams, key=lambda stream: stream.evidence, default=None)
    return foreign if foreign is not None and best and best.evidence < LEAST_EVIDENCE else best
