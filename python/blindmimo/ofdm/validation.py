"""A verdict for each stream of a frame that has failed as a whole."""

from dataclasses import replace

import numpy as np

from ..decoding import per_stream
from ..decoding.result import Decisions
from ..model import as_streams

SYMBOLS_A_WEIGHT = 4  # of a beam, which then fits a quarter of the noise at most


def judge_streams(samples: np.ndarray, decisions: Decisions, symbols: np.ndarray) -> None:
    """Fills `decisions.sound` in a frame that has failed, from the beams that null the others.

    A subcarrier is too short to prove a stream, so their beams' outputs are judged as one block.
    """
    model, n_tx = decisions.model, decisions.model.n_tx
    tones = np.flatnonzero(np.isin(decisions.codes, per_stream.PARTIAL) & decisions.fitted)
    has_beams = 1 < n_tx <= model.n_rx <= len(symbols) / SYMBOLS_A_WEIGHT
    if not has_beams or 2 * len(tones) <= len(decisions):
        return
    assert decisions.phase is not None and decisions.sound is not None
    data = replace(
        decisions, indices=decisions.indices[..., symbols], phase=decisions.phase[..., symbols]
    )
    z, noise = per_stream.beam_outputs(samples[..., symbols][tones], data[tones])
    is_open = noise < [2 * (per_stream.OPEN_EYE * c.half_step) ** 2 for c in model.constellations]
    for stream in np.flatnonzero(2 * is_open.sum(axis=0) > len(decisions)):
        pooled = as_streams(z[is_open[:, stream]])[None]
        block = Decisions.failed(
            replace(model, n_rx=n_tx, drift=False), 1, pooled.shape[2], "poor_fit"
        )
        block.indices, block.real_noise_var[:] = model.modulation.nearest(pooled), noise.mean()
        per_stream.judge_streams(pooled, block)
        decisions.sound[tones, stream] = is_open[:, stream] & block.stream_ok[0, stream]
