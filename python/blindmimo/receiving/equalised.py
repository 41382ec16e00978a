"""Joint detection and validation behind the equaliser.

Its output is whitened, and then stands for n_tx antennas on a flat channel that is nearly known.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.extend import extend
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.carrier import as_points
from ..equalizing.fir import likeness
from ..frontend.vectors import NO_VECTORS, Vectors
from ..model import Model
from ..native import kernels
from .stretch import Stretch

SHORTEST_ALONE = 64  # a shorter rest is validated with the block before it
LAGS = 32


@lru_cache(maxsize=8)
def _square(model: Model) -> Model:
    return replace(model, n_rx=model.n_tx)


def _with_antennas(found: Decisions, model: Model) -> Decisions:
    if model.n_rx == found.model.n_rx:
        return replace(found, model=model, combiner=None, fading=None)
    more = (model.n_rx - found.model.n_rx) * model.parts
    channel = np.pad(found.real_channel, ((0, 0), (0, more), (0, 0)))
    return replace(found, model=model, real_channel=channel, combiner=None, fading=None)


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
    values, _, details = Vectors.join([before, run]) if lead else run
    model = decoder.model
    points = [as_points(constellation) for constellation in model.constellations]
    blocks, channel, phase, present, missing = kernels.flatten(
        values, details, lead + length, points
    )
    if not model.complex_samples:
        channel, blocks = channel.real, np.ascontiguousarray(blocks.real)
    square = Decoder(_square(model), effort=decoder.effort, threads=decoder.threads)
    found = square.refine(blocks, channel, phase)
    _fail_correlated(found)
    found.codes[missing] = STATUS_CODES["rank_deficient"]
    if lead:
        blocks, present = blocks[:, :, lead:], present[:, :, lead:]
        found = extend(found, blocks, lead)
    if model.n_rx > model.n_tx:
        blocks = np.pad(blocks, ((0, 0), (0, model.n_rx - model.n_tx), (0, 0)))
    instants = run.instants.reshape(-1, length)
    return Stretch(instants[:, 0], blocks, _with_antennas(found, model), instants, present)
