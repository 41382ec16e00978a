"""When each transmitter's symbols really change, from the samples between the FFT windows.

The subcarriers show a delay only up to a symmetry, and with any cyclic shift added. The instant
at which one symbol gives way to the next has neither doubt.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from .answer import Answer

PAIRS = 8  # of symbols, which place an edge to half a sample beside an equally strong signal


class Periods(NamedTuple):
    """A frame before its FFT."""

    samples: np.ndarray  # (n_rx, symbols, prefix + fft_len), each up to its window's end
    prefix: int
    delay: float  # the channel's mean delay after a window's start, as the prefixes show it


def edge_delays(
    answer: Answer, scale: float, periods: Periods, symbols: np.ndarray, bins: np.ndarray
) -> np.ndarray | None:
    """Each transmitter's mean delay after a window's start, in samples; from 0 to the prefix, it
    causes no interference. None if no two of the decided `symbols` follow one another."""
    later = symbols[1:][symbols[1:] - symbols[:-1] == 1][-PAIRS:]
    if not len(later):
        return None
    samples, prefix, beyond = periods.samples, periods.prefix, periods.prefix // 2
    size, count = samples.shape[2] - prefix, prefix + 2 * beyond
    parts = [samples[:, later - 1, -beyond:], samples[:, later, : prefix + beyond]]
    heard = np.concatenate(parts, axis=2).reshape(-1, count).T / scale * size**0.5
    # Both symbols' waves at each of those samples, as (2, count, n_tx, n_rx * pairs).
    turns = phasors_of_cycles(np.outer(np.arange(-prefix - beyond, prefix + beyond), bins / size))
    sent = answer.received(np.concatenate([later - 1, later])).astype(np.complex64)
    sent = sent.reshape(*sent.shape[:3], 2, -1).transpose(3, 0, 2, 1, 4).reshape(2, len(bins), -1)
    shape = count, answer.model.n_tx, -1
    old, new = (turns[prefix:] @ sent[0]).reshape(shape), (turns[:count] @ sent[1]).reshape(shape)
    # Each sample is a share of every transmitter's last symbol, and the rest of its next.
    change, rest = old - new, heard - new.sum(axis=1)
    gram = (change.conj() @ change.swapaxes(1, 2)).real.astype(float)
    gram += (1e-6 * gram.max() + 1e-30) * np.eye(gram.shape[1])
    shares = np.linalg.solve(gram, (change.conj() @ rest[..., None]).real)
    return shares[..., 0].sum(axis=0) - beyond
