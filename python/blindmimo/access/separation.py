"""Finds the senders in one segment, each with its own timing, CFO and spatial signature.

ICA runs at each of the window's sampling phases, as senders share no symbol timing. A sender has
the least kurtosis at the phase nearest to its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..constellations import Constellation
from ..dsp.carrier import viterbi_viterbi
from ..dsp.phasors import phasors_of_cycles
from ..dsp.timing import oerder_meyr
from ..frontend.vectors import power
from ..native import kernels
from .window import Window

ICA_ROUNDS = 6  # a sender that these miss is found once another has been cancelled
FARTHEST_INSTANT = 0.2  # symbols from the best sampling phase; echoes bias the ripple by more
TONE = 0.7  # the correlation of neighbouring symbols above which they are no data
SAME_OUTPUT = 0.5  # the correlation of two outputs above which they are one sender's
LEAST_KURTOSIS = 2.5  # over the root of the symbol count; that of noise deviates by 2 of these
NOISE_MARGIN = 1.1  # on the Marchenko-Pastur edge, for the error of the measured noise
DYNAMIC_RANGE = 1e-5  # of the principal components, that single precision resolves


class Source(NamedTuple):
    """Something that is not Gaussian, in `length` symbols from the symbol instant `time`."""

    time: float
    length: int
    shifts: tuple[float, ...]  # in symbols
    weights: np.ndarray  # (shifts * n_rx,), that extract it
    kurtosis: float


class Sender(NamedTuple):
    """One that is on the air at `time`, which is one of its symbol instants."""

    time: float
    cfo: float  # cycles a symbol
    shifts: tuple[float, ...]
    signature: np.ndarray  # (shifts * n_rx,), up to a phase
    evm: float


def _whitener(samples: np.ndarray, symbols: int, most: int, noise: float) -> np.ndarray:
    """Onto the principal components that stand out from the noise, which ICA would let in."""
    strengths, directions = np.linalg.eigh(samples @ samples.conj().T / samples.shape[1])
    spread = np.sqrt(len(samples) / symbols)
    chance = NOISE_MARGIN * (1 + spread) ** 2 * noise
    # Two components that are as weak as each other are noise too.
    if not noise and len(strengths) > most and strengths[1] < (1 + 4 * spread) * strengths[0]:
        chance = (1 + 4 * spread) * strengths[0]
    keep = strengths > max(DYNAMIC_RANGE * strengths[-1], chance if strengths[-1] > chance else 0)
    keep[: -2 * most - 1] = False
    return (directions[:, keep] / np.sqrt(strengths[keep])).conj().T


def find_sources(
    window: Window, low: int, high: int, reach: int, most: int, noise: float, c: Constellation
) -> Iterator[Source]:
    """Those between two times, the clearest first. `noise` is its power, or 0 if unknown.

    Against echoes, the combiner may `reach` some symbols to each side.
    """
    phases, shifts = window.phases, tuple(range(-reach, reach + 1))
    low, count = low + reach, high - low - 2 * reach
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
            time = phase / phases
            if phases > 1:
                late = (oerder_meyr(power(z), phases) - time + 0.5) % 1 - 0.5
                time += min(max(late, -FARTHEST_INSTANT), FARTHEST_INSTANT)
            yield Source(low + time, count, shifts, weights[index] @ whitener, kurtosis[index])


def lock(window: Window, source: Source, c: Constellation) -> Iterator[Sender]:
    """Nothing if the source shows no carrier, and a second sender if its CFO may be an alias."""
    time, count, shifts, weights, _ = source
    vectors = window.read_around(time + np.arange(count), shifts)
    z = weights @ vectors
    unit = z / np.sqrt(power(z).mean())
    cfo, clarity, cycles = viterbi_viterbi(unit, c)
    if clarity < np.log(count) + 2:  # noise has such a peak one time in three
        return
    carrier = phasors_of_cycles(cycles)
    sent = c.points[c.nearest(unit * carrier.conj())] * carrier
    signature = (vectors @ sent.conj() / power(sent).sum()).astype(np.complex64)
    evm = float(np.sqrt(power(z / (weights @ signature) - sent).mean()))
    yield Sender(time + count // 2, cfo, shifts, signature, evm)
    if window.phases > 1 and len(shifts) == 1:
        between = weights @ window.read(time + 0.5 + np.arange(count - 1))
        if alias := round((_cfo_of_pulse(between, sent) - cfo) * c.symmetry):
            yield Sender(time + count // 2, cfo + alias / c.symmetry, shifts, signature, evm)


def _cfo_of_pulse(between: np.ndarray, sent: np.ndarray) -> float:
    """Rough, but with no aliases. Through an off-centre filter, a pulse rotates at half the CFO."""
    taps = np.linalg.lstsq(np.array([sent[:-1], sent[1:]]).T, between, rcond=None)[0]
    return float(np.angle(taps[0] * taps[1].conj()) / np.pi)
