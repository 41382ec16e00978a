"""One frame from transmitters whose symbols lie more than a prefix apart.

No one FFT window suits them all. In each one's own window it is heard beside foreign signals,
which a beam on each subcarrier nulls.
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

    @property
    def streams(self) -> np.ndarray:
        """Those that are ok on most subcarriers."""
        return np.flatnonzero(2 * self.decisions.stream_ok.sum(axis=0) > len(self.bins))


def rows_for(parts: list[Heard]) -> dict[int, tuple[Heard, int]]:
    """Each output's part and its stream there. A stream keeps its row, if that is free."""
    constellations, rows = parts[0].decisions.model.constellations, {}
    for part in parts:
        for stream in part.streams:
            same = (row for row, c in enumerate(constellations) if c == constellations[stream])
            if free := [row for row in (int(stream), *same) if row not in rows]:
                rows[free[0]] = part, int(stream)
    return rows


def merge(parts: list[Heard]) -> Heard:
    """As behind the equaliser, the first n_tx rows are the beams' outputs and the others zero."""
    model, (count, n_rx, length) = parts[0].decisions.model, parts[0].bins.shape
    merged = Decisions.failed(model, count, length, "poor_fit")
    merged.sound = sound = np.zeros((count, model.n_tx), bool)
    outputs, noise = np.zeros_like(parts[0].bins), np.ones((count, model.n_tx))
    is_data = np.logical_and.reduce([part.is_data for part in parts])
    for row, (part, stream) in rows_for(parts).items():
        own, tones = part.decisions, np.flatnonzero(part.decisions.fitted)
        assert merged.rate is not None and own.rate is not None
        z, powers = beam_outputs(part.bins[tones], own[tones])
        outputs[tones, row], noise[tones, row] = z[:, stream], powers[:, stream]
        merged.indices[:, row], merged.rate[:, row] = own.indices[:, stream], own.rate[:, stream]
        sound[:, row] = own.stream_ok[:, stream]
    merged.codes[sound.all(axis=1)] = STATUS_CODES["ok"]
    merged.real_channel[:] = model.real_channel(np.eye(n_rx, model.n_tx, dtype=complex))
    merged.real_noise_var[:] = noise.mean(axis=1) / 2
    gains = np.repeat(np.sqrt(2 / noise), 2, axis=1)
    merged.combiner = gains[:, :, None] * np.eye(model.sources, 2 * n_rx)
    return Heard(outputs, merged, is_data)
