"""Finds the senders in one segment, each with its own timing and combiner.

ICA runs at each of the window's sampling phases, as senders share no symbol timing. A sender has
the least kurtosis at the phase nearest to its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..constellations import Constellation
from ..dsp.phasors import phasors_of_cycles
from ..native import kernels
from .window import Window

ICA_ROUNDS = 6  # a sender that these miss is found once another has been cancelled
TONE = 0.7  # the correlation of neighbouring symbols above which they are no data
SAME_OUTPUT = 0.5  # the correlation of two outputs above which they are one sender's
LEAST_KURTOSIS = 2.5  # over the root of the symbol count; that of noise deviates by 2 of these
NOISE_MARGIN = 1.1  # on the Marchenko-Pastur edge, for the error of the measured noise
DYNAMIC_RANGE = 1e-5  # of the principal components, that single precision resolves


class Source(NamedTuple):
    """Something that is not Gaussian, in `length` symbols from `time`, near a symbol instant."""

    time: float
    length: int
    weights: np.ndarray  # that extract it: for each antenna, at each shift by a whole symbol
    kurtosis: float


def _whitener(samples: np.ndarray, symbols: int, most: int, noise: float) -> np.ndarray:
    """Onto the principal components that stand out from the noise, which ICA would let in."""
    strengths, directions = np.linalg.eigh(samples @ samples.conj().T / samples.shape[1])
    spread = np.sqrt(len(samples) / symbols)
    chance = NOISE_MARGIN * (1 + spread) ** 2 * noise
    # Two components that are as weak as each other, within that law's width, are noise too.
    if not noise and len(strengths) > most and strengths[1] < (1 + 4 * spread) * strengths[0]:
        chance = (1 + 4 * spread) * strengths[0]
    keep = strengths > max(DYNAMIC_RANGE * strengths[-1], chance if strengths[-1] > chance else 0)
    # Off its own instant, or with an echo, a sender has a second component.
    keep[: -2 * most - 1] = False
    return (directions[:, keep] / np.sqrt(strengths[keep])).conj().T


def find_sources(
    window: Window, low: int, high: int, half_span: int, most: int, noise: float, c: Constellation
) -> Iterator[Source]:
    """Those between two times, the clearest first. `noise` is its power, or 0 if unknown.

    Against echoes, the combiner spans `half_span` symbols to each side.
    """
    phases, shifts = window.phases, tuple(range(-half_span, half_span + 1))
    low, count = low + half_span, high - low - 2 * half_span
    samples = np.concatenate(
        [window.samples[:, (low + shift) * phases :][:, : count * phases] for shift in shifts]
    )
    if not (peak := float(np.abs(samples).max())):
        return
    whitener = _whitener(samples / peak, count, most * len(shifts), noise / peak**2) / peak
    white = whitener @ samples
    if not c.is_complex:  # real symbols that rotate have nearly the kurtosis of noise
        white *= phasors_of_cycles(-kernels.pam_cfo(white) * np.arange(white.shape[1]))
    found = [kernels.fast_ica(white[:, phase::phases], ICA_ROUNDS) for phase in range(phases)]
    weights, kurtosis = (np.concatenate(field) for field in zip(*found, strict=True))
    overlaps = np.abs(weights @ weights.conj().T).astype(float)
    alike = overlaps**2 > SAME_OUTPUT * np.outer(overlaps.diagonal(), overlaps.diagonal())

    taken = kurtosis > -LEAST_KURTOSIS / np.sqrt(count)
    for index in np.argsort(kurtosis).tolist():
        if taken[index]:
            continue
        taken |= alike[index]
        phase, z = index // len(white), weights[index] @ white
        if abs(np.vdot(z[phase:-phases:phases], z[phase + phases :: phases])) < TONE * count:
            yield Source(low + phase / phases, count, weights[index] @ whitener, kurtosis[index])
