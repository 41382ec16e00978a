"""Finds the senders in one segment, each with its own timing, CFO and spatial signature.

ICA runs at each of the window's sampling phases, as senders share no symbol timing. A sender has
the least kurtosis at the phase nearest to its own.
"""

from typing import NamedTuple

import numpy as np

from ..constellations import Constellation
from ..frontend.vectors import power
from .window import Window, phasors

ICA_ROUNDS = 6
SAME_SENDER = 0.5  # the correlation of two outputs above which they are one sender's


class Sender(NamedTuple):
    """One that is on the air at `time`, which is one of its symbol instants."""

    time: float
    cfo: float  # cycles a symbol
    signature: np.ndarray  # (n_rx,), up to a phase


def carrier_line(line: np.ndarray) -> tuple[float, complex]:
    """The strongest tone's frequency, and its amplitude at the first sample."""
    size = 1 << (4 * len(line) - 1).bit_length()
    spectrum = np.abs(np.fft.fft(line, size))
    peak = int(spectrum.argmax())
    before, top, after = spectrum[peak - 1], spectrum[peak], spectrum[(peak + 1) % size]
    place = peak + (after - before) / (4 * top - 2 * before - 2 * after + 1e-30)
    frequency = (place / size + 0.5) % 1 - 0.5
    return frequency, complex(line @ phasors(-frequency * np.arange(len(line)))) / len(line)


def _whitener(samples: np.ndarray, most: int) -> np.ndarray:
    """Onto at most `most` principal components."""
    strengths, directions = np.linalg.eigh(samples @ samples.conj().T / samples.shape[1])
    keep = strengths > 1e-5 * strengths[-1]
    keep[:-most] = False
    return (directions[:, keep] / np.sqrt(strengths[keep])).conj().T


def _ica(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric complex FastICA on (phases, rows, count): the weights, and each output."""
    count, adjoint = white.shape[2], white.conj().swapaxes(1, 2)
    # One sampling phase alone is not quite white.
    own = np.linalg.inv(
        np.linalg.cholesky(white @ adjoint / count + 1e-4 * np.eye(white.shape[1], dtype="f"))
    )
    white = own @ white
    adjoint = white.conj().swapaxes(1, 2) / np.float32(count)
    improper = adjoint.swapaxes(1, 2) @ adjoint * np.float32(count)
    weights = np.linalg.eigh((white * power(white).sum(axis=1, keepdims=True)) @ adjoint)[1]
    weights = weights.conj().swapaxes(1, 2)
    for _ in range(ICA_ROUNDS if white.shape[1] > 1 else 0):
        z = weights @ white
        mirror = weights.conj() @ improper
        squares = (mirror * weights.conj()).sum(axis=2, keepdims=True).conj()
        left, _, right = np.linalg.svd((z * power(z)) @ adjoint - 2 * weights - squares * mirror)
        weights = left @ right
    return weights @ own, weights @ white


def find_senders(window: Window, low: int, high: int, most: int, c: Constellation) -> list[Sender]:
    """Those between two times, the clearest first."""
    phases, count = window.phases, high - low
    samples = window.samples[:, low * phases : high * phases]
    if not (peak := np.abs(samples).max()):
        return []
    whitener = _whitener(samples / peak, most + 1) / peak
    white = whitener @ samples
    by_phase = np.ascontiguousarray(white.reshape(len(white), count, phases).transpose(2, 0, 1))
    weights, outputs = _ica(by_phase)
    kurtosis = (power(outputs) ** 2).mean(axis=2) - 2 - power((outputs**2).mean(axis=2))
    order = np.argsort(kurtosis, axis=None)
    order = order[kurtosis.ravel()[order] < -3.5 / np.sqrt(count)]
    weights = weights.reshape(-1, len(white))[order]
    unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    alike = power(unit @ unit.conj().T) > SAME_SENDER

    senders: list[Sender] = []
    taken = np.zeros(len(order), bool)
    for index, phase in enumerate(order // len(white)):
        if taken[index] or len(senders) == most:
            continue
        taken |= alike[index]
        time = low + phase / phases
        if phases > 1:
            time += _timing(weights[index] @ by_phase, phase)
        if sender := _locked(window, time, count, weights[index] @ whitener, c):
            senders.append(sender)
    return senders


def _timing(outputs: np.ndarray, phase: int) -> float:
    """Symbols from `phase` to where the (phases, count) outputs have the least kurtosis."""
    energy = power(outputs)
    spread = (energy**2).mean(axis=1) / energy.mean(axis=1) ** 2
    turns = np.exp(2j * np.pi * (np.arange(len(outputs)) - phase) / len(outputs))
    return float(np.clip(np.angle(-spread @ turns) / (2 * np.pi), -0.2, 0.2))


def _locked(
    window: Window, time: float, count: int, weights: np.ndarray, c: Constellation
) -> Sender | None:
    """Adds the CFO and the signature; None if the output shows no carrier."""
    vectors = window.read(time + np.arange(count))
    z = weights @ vectors
    z /= np.sqrt(power(z).mean())
    line = c.line(z)
    frequency, amplitude = carrier_line(line)
    if count * abs(amplitude) ** 2 < (np.log(count) + 2) * power(line).mean():
        return None
    cfo = frequency / c.harmonic
    carrier = phasors(cfo * np.arange(count) + np.angle(amplitude) / (2 * np.pi * c.harmonic))
    sent = c.points[c.nearest(z * carrier.conj())] * carrier
    signature = vectors @ sent.conj() / power(sent).sum()
    return Sender(time + count // 2, cfo, signature)
