"""Joint detection and validation behind the equaliser.

Its output is whitened, and then stands for n_tx antennas on a flat channel that is nearly known.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.extend import extend
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.carrier import phasors
from ..equalizing.fir import likeness
from ..frontend.vectors import NO_VECTORS, Vectors, in_blocks
from ..model import Model
from .stretch import Stretch

SHORTEST_ALONE = 64  # a shorter rest is validated with the block before it
LAGS = 32


@lru_cache(maxsize=8)
def _square(model: Model) -> Model:
    return replace(model, n_rx=model.n_tx)


def _with_antennas(found: Decisions, model: Model) -> Decisions:
    more = (model.n_rx - found.model.n_rx) * model.parts
    channel = np.pad(found.real_channel, ((0, 0), (0, more), (0, 0)))
    return replace(found, model=model, real_channel=channel, combiner=None, fading=None)


def _continuous(phase: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Unwrapped, and carried on in a straight line where the stream is absent."""
    steps = np.diff(phase)
    steps -= 2 * np.pi * np.rint(steps / (2 * np.pi))
    if present.all():
        return np.cumsum(np.concatenate([phase[..., :1], steps], axis=2), axis=2)
    phase, time = phase.copy(), np.arange(phase.shape[2])
    for index in np.ndindex(phase.shape[:2]):
        if len(known := time[present[index]]) > 1:
            rate = np.median(steps[index][known[:-1]])
            about_line = np.unwrap(phase[index][known] - rate * known)
            phase[index] = rate * time + np.interp(time, known, about_line)
    return phase


def _whitener(noise: np.ndarray) -> np.ndarray:
    strengths, directions = np.linalg.eigh((noise + noise.conj().swapaxes(1, 2)) / 2)
    scaled = directions / np.sqrt(strengths.clip(1e-9, 1e3))[:, None]
    return scaled @ directions.conj().swapaxes(1, 2)


def _is_missing(details: np.ndarray) -> np.ndarray:
    """For each block, whether a stream has a hole or is largely absent. It may begin or end."""
    present, padding = details["present"], np.isinf(details["instant"]) & details["tracked"]
    starts = present[..., 0] + np.count_nonzero(present[..., 1:] > present[..., :-1], axis=2)
    holes = ~present[..., 1:-1].all(axis=2) & (starts > 1)
    return (holes | ((present | padding).mean(axis=2) < 0.6)).any(axis=1)


def _is_correlated(symbols: np.ndarray) -> bool:
    """The Box-Pierce test of each stream. Chance passes 70 about once in 10,000 blocks."""
    length = symbols.shape[1]
    if length < 4 * LAGS:
        return False
    centred = symbols - symbols.mean(axis=1, keepdims=True)
    strongest = max(np.sum(np.abs(likeness(row, row)[1 : LAGS + 1]) ** 2) for row in centred)
    return bool(strongest > max(70 / length, 0.15))


def _fail_correlated(found: Decisions) -> None:
    """An equaliser can shape audio until it passes for noisy symbols, but not independent ones."""
    for block in np.flatnonzero(found.plausible & (found.statistic("error_rate") > 0.02)):
        if _is_correlated(found[block : block + 1].symbols[0]):
            found.codes[block] = STATUS_CODES["poor_fit"]


def detect_equalised(
    decoder: Decoder, run: Vectors, length: int, before: Vectors = NO_VECTORS
) -> Stretch:
    """`run` holds whole blocks of `length`, and follows the block `before`."""
    lead = before.size if length < min(SHORTEST_ALONE, before.size) else 0
    details = (Vectors.join([before, run]) if lead else run).details
    assert details is not None
    details, model = in_blocks(details, lead + length), decoder.model
    present, values = details["present"], details["value"]
    phase = _continuous(details["phase"], present)
    if not present.all():
        # Zeros would spoil the fit, so points of the constellation stand in for them.
        draws = zip(
            model.constellations, np.random.default_rng(0).random(values.shape[1:]), strict=True
        )
        points = np.array([c.points[(row * len(c.points)).astype(int)] for c, row in draws])
        values = np.where(present, values, points * phasors(phase))
    whiten = _whitener(details["noise"][:, :, :: max(length // 8, 1)].mean(axis=2).astype(complex))
    channel = whiten * np.exp(1j * phase[:, None, :, 0])
    blocks = whiten.astype(np.complex64) @ values.astype(np.complex64)
    if not model.complex_samples:
        channel, blocks = channel.real, np.ascontiguousarray(blocks.real)
    square = Decoder(_square(model), effort=decoder.effort, threads=decoder.threads)
    found = square.refine(blocks, channel, phase - phase[:, :, :1])
    _fail_correlated(found)
    found.codes[_is_missing(details)] = STATUS_CODES["rank_deficient"]
    if lead:
        blocks, present = blocks[:, :, lead:], present[:, :, lead:]
        found = extend(found, blocks, lead)
    blocks = np.pad(blocks, ((0, 0), (0, model.n_rx - model.n_tx), (0, 0)))
    instants = run.instants.reshape(-1, length)
    return Stretch(instants[:, 0], blocks, _with_antennas(found, model), instants, present)
