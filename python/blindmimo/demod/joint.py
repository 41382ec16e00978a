"""Joint detection and validation behind the equaliser.

Its output is whitened, and then stands for n_tx antennas on a flat channel that is nearly known.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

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
from ..native.results import FlatBlocks
from .protocol import Context

SHORTEST_ALONE = 64  # a shorter rest is validated with the block before it
LAGS = 32
NOISY = 0.02  # an error rate from which audio can pass for symbols
# Cancelling a wrong symbol makes its neighbours wrong and sure. With this factor, LLRs predict the
# errors over many channels with echoes, skew or jammers; with none, 0.5 to 0.8 of them.
LLR_SCALE = 0.7


@lru_cache(maxsize=8)
def _square(model: Model, effort: str, threads: int | None) -> tuple[Decoder, list[Any]]:
    """A decoder for as many antennas as streams, and each stream's points."""
    decoder = Decoder(replace(model, n_rx=model.n_tx), effort=effort, threads=threads)
    return decoder, [as_points(constellation) for constellation in model.constellations]


def _with_rows(blocks: np.ndarray, rows: int) -> np.ndarray:
    """Filled up with rows of zeros."""
    if blocks.shape[1] == rows:
        return blocks
    filled = np.zeros((len(blocks), rows, blocks.shape[2]), blocks.dtype)
    filled[:, : blocks.shape[1]] = blocks
    return filled


def _are_correlated(symbols: np.ndarray) -> np.ndarray:
    """The Box-Pierce test of each block's streams. Chance passes 70 about once in 10,000 blocks."""
    centred = (symbols - symbols.mean(axis=2, keepdims=True)).astype(np.complex64)
    lags = power(scipy.fft.rfft(power(scipy.fft.fft(centred)))[..., : LAGS + 1])
    strongest = np.max(lags[..., 1:].sum(axis=2) / (lags[..., 0] + 1e-30), axis=1)
    return strongest > max(70 / symbols.shape[2], 0.15)


def _fail_correlated(decisions: Decisions) -> None:
    """An equaliser can shape audio until it passes for noisy symbols, but not independent ones."""
    noisy = np.flatnonzero(decisions.plausible & (decisions.statistic("error_rate") > NOISY))
    if len(noisy) and decisions.length >= 4 * LAGS:
        decisions.codes[noisy[_are_correlated(decisions[noisy].symbols)]] = STATUS_CODES["poor_fit"]


def _judge(flat: FlatBlocks, blocks: np.ndarray, decisions: Decisions) -> None:
    """Adds what the equaliser knows to the decoder's verdicts, and finds those of the streams."""
    is_sure = decisions.statistic("error_rate").max() <= NOISY and not decisions.codes.any()
    if is_sure and not (flat.missing.any() or flat.lost.any()):
        decisions.sound = np.zeros(flat.lost.shape, bool)
        return
    _fail_correlated(decisions)
    judge_streams(blocks, decisions)
    is_there = np.where(flat.missing[:, None], flat.present.all(axis=2), flat.present.any(axis=2))
    decisions.sound = decisions.stream_ok & is_there & ~flat.lost
    decisions.codes[decisions.plausible & flat.lost.any(axis=1)] = STATUS_CODES["poor_fit"]
    decisions.codes[flat.missing] = STATUS_CODES["rank_deficient"]
    decisions.sound[decisions.sound.all(axis=1)] = False


def detect_equalised(context: Context, run: Vectors, length: int, before: Vectors) -> DecodedBlocks:
    """`run` holds whole blocks of `length`, and follows the block `before`."""
    lead = before.size if length < min(SHORTEST_ALONE, before.size) else 0
    values, _, details = Vectors.join([before, run]) if lead else run
    assert details is not None
    model = context.model
    square, points = _square(model, context.effort, context.threads)
    flat = kernels.flatten(values, details, lead + length, points)
    blocks, channel, present = flat.samples, flat.channel, flat.present
    if not model.complex_samples:
        channel, blocks = channel.real, np.ascontiguousarray(blocks.real)
    decisions = square.refine(blocks, channel, flat.radians)
    _judge(flat, blocks, decisions)
    if lead:
        blocks, present = blocks[:, :, lead:], present[:, :, lead:]
        decisions = extend(decisions, blocks, lead)
    decisions.llr_scale = np.full(len(decisions), LLR_SCALE)
    decisions.model, decisions.combiner, decisions.fading = model, None, None
    decisions.real_channel = _with_rows(decisions.real_channel, model.n_rx * model.parts)
    instants = run.instants.reshape(-1, length)
    blocks = _with_rows(blocks, model.n_rx)
    return DecodedBlocks(instants[:, 0], blocks, decisions, instants, present)
