"""One frame from transmitters whose symbols lie more than a prefix apart.

No one FFT window suits them all. Each is taken from the window in which it is clearest, through a
beam on each subcarrier that nulls the others.
"""

from typing import NamedTuple

import numpy as np

from ..decoding.per_stream import beam_outputs
from ..decoding.result import STATUS_CODES, Decisions


class Heard(NamedTuple):
    """A frame, as one series of FFT windows has it."""

    bins: np.ndarray  # (subcarriers, n_rx, symbols)
    decisions: Decisions
    is_data: np.ndarray  # (symbols,)


def _beams(part: Heard) -> tuple[np.ndarray, np.ndarray]:
    """Their outputs, and their (subcarriers, n_tx) noise powers, which are 1 where not ok."""
    own, tones = part.decisions, np.flatnonzero(part.decisions.fitted)
    outputs, noise = np.zeros(own.indices.shape, complex), np.ones(own.stream_ok.shape)
    outputs[tones], noise[tones] = beam_outputs(part.bins[tones], own[tones])
    return outputs, np.where(own.stream_ok, noise, 1)


def merge(parts: list[Heard], held: list[list[int]]) -> tuple[Heard, list[int]]:
    """From parts with one order of the streams; and which part each stream came from.

    Each part keeps the streams that it has `held`. The result is the first part, if that serves
    them all. Otherwise, as behind the equaliser, the first n_tx rows are the beams' outputs and the
    others zero.
    """
    beams = [_beams(part) for part in parts]
    best = np.argmin([np.log(noise).mean(axis=0) for _, noise in beams], axis=0)
    for index, streams in enumerate(held):
        best[streams] = index
    if not best.any():
        return parts[0], best.tolist()
    model, (count, n_rx, length) = parts[0].decisions.model, parts[0].bins.shape
    merged = Decisions.failed(model, count, length, "poor_fit")
    merged.sound = sound = np.zeros((count, model.n_tx), bool)
    outputs, noise = np.zeros_like(parts[0].bins), np.ones((count, model.n_tx))
    for tx, index in enumerate(best):
        own = parts[index].decisions
        assert merged.rate is not None and own.rate is not None
        outputs[:, tx], noise[:, tx] = (each[:, tx] for each in beams[index])
        merged.indices[:, tx], merged.rate[:, tx] = own.indices[:, tx], own.rate[:, tx]
        sound[:, tx] = own.stream_ok[:, tx]
    merged.codes[sound.all(axis=1)] = STATUS_CODES["ok"]
    merged.real_channel[:] = model.real_channel(np.eye(n_rx, model.n_tx, dtype=complex))
    merged.real_noise_var[:] = noise.mean(axis=1) / 2
    gains = np.repeat(np.sqrt(2 / noise), 2, axis=1)
    merged.combiner = gains[:, :, None] * np.eye(model.sources, 2 * n_rx)
    is_data = np.all([parts[index].is_data for index in best], axis=0)
    return Heard(outputs, merged, is_data), best.tolist()
