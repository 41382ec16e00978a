"""Joint detection and validation behind the equaliser.

Its output is whitened, and then stands for n_tx antennas on a flat channel that is nearly known.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import Decoder
from ..decoding.extend import extend
from ..decoding.per_stream import judge_streams
from ..decoding.result import STATUS_CODES, Decisions
from ..dsp.decisions import as_points
from ..frontend.vectors import Vectors, power
from ..model import Model
from ..native import kernels
from .protocol import Context

SHORTEST_ALONE = 64  # a shorter rest is validated with the block before it
LAGS = 32
# Cancelling a wrong symbol makes its neighbours wrong and sure. With this factor, LLRs predict the
# errors over many channels with echoes, skew or jammers; with none, 0.5 to 0.8 of them.
LLR_SCALE = 0.7


@lru_cache(maxsize=8)
def _square(model: Model) -> Model:
    return replace(model, n_rx=model.n_tx)


def _with_antennas(decisions: Decisions, model: Model) -> Decisions:
    if model.n_rx == decisions.model.n_rx:
        return replace(decisions, model=model, combiner=None, fading=None)
    more = (model.n_rx - decisions.model.n_rx) * model.parts
    channel = np.pad(decisions.real_channel, ((0, 0), (0, more), (0, 0)))
    return replace(decisions, model=model, real_channel=channel, combiner=None, fading=None)


def _are_correlated(symbols: np.ndarray) -> np.ndarray:
    """The Box-Pierce test of each block's streams. Chance passes 70 about once in 10,000 blocks."""
    centred = (symbols - symbols.mean(axis=2, keepdims=True)).astype(np.complex64)
    lags = power(scipy.fft.rfft(power(scipy.fft.fft(centred)))[..., : LAGS + 1])
    strongest = np.max(lags[..., 1:].sum(axis=2) / (lags[..., 0] + 1e-30), axis=1)
    return strongest > max(70 / symbols.shape[2], 0.15)


def _fail_correlated(decisions: Decisions) -> None:
    """An equaliser can shape audio until it passes for noisy symbols, but not independent ones."""
    noisy = np.flatnonzero(decisions.plausible & (decisions.statistic("error_rate") > 0.02))
    if len(noisy) and decisions.length >= 4 * LAGS:
        decisions.codes[noisy[_are_correlated(decisions[noisy].symbols)]] = STATUS_CODES["poor_fit"]


def detect_equalised(context: Context, run: Vectors, length: int, before: Vectors) -> DecodedBlocks:
    """`run` holds whole blocks of `length`, and follows the block `before`."""
    lead = before.size if length < min(SHORTEST_ALONE, before.size) else 0
    values, _, details = Vectors.join([before, run]) if lead else run
    assert details is not None
    model = context.model
    points = [as_points(constellation) for constellation in model.constellations]
    blocks, channel, phase, present, lost, missing = kernels.flatten(
        values, details, lead + length, points
    )
    if not model.complex_samples:
        channel, blocks = channel.real, np.ascontiguousarray(blocks.real)
    square = Decoder(_square(model), effort=context.effort, threads=context.threads)
    decisions = square.refine(blocks, channel, phase)
    _fail_correlated(decisions)
    judge_streams(blocks, decisions)
    is_there = present.mean(axis=2) >= np.where(missing, 1, 0)[:, None]
    decisions.sound = decisions.stream_ok & is_there & present.any(axis=2) & ~lost
    decisions.codes[decisions.plausible & lost.any(axis=1)] = STATUS_CODES["poor_fit"]
    decisions.codes[missing] = STATUS_CODES["rank_deficient"]
    decisions.sound[decisions.sound.all(axis=1)] = False
    if lead:
        blocks, present = blocks[:, :, lead:], present[:, :, lead:]
        decisions = extend(decisions, blocks, lead)
    decisions.llr_scale = np.full(len(decisions), LLR_SCALE)
    if model.n_rx > model.n_tx:
        blocks = np.pad(blocks, ((0, 0), (0, model.n_rx - model.n_tx), (0, 0)))
    instants = run.instants.reshape(-1, length)
    return DecodedBlocks(
        instants[:, 0], blocks, _with_antennas(decisions, model), instants, present
    )
