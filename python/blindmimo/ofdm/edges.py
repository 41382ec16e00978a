"""When each transmitter's symbols really change, from the samples between the FFT windows.

The subcarriers show a delay only up to a symmetry, and with any cyclic shift added. The instant
at which one symbol gives way to the next has neither doubt.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from .answer import Answer

PAIRS = 8  # of symbols, which place an edge to half a sample beside an equally strong signal
REPEATED = 2  # samples before a window that are still clear of the last symbol's echoes


class Periods(NamedTuple):
    """A frame before its FFT."""

    samples: np.ndarray  # (n_rx, symbols, prefix + fft_len), each up to its window's end
    prefix: int
    is_next: np.ndarray  # (symbols - 1,): the following one has no longer prefix
    delay: float  # the channel's mean delay after a window's start, as the prefixes show it

    def noise_power(self, symbols: np.ndarray) -> np.ndarray:
        """Each antenna's, from what differs between the samples before a window and at its end."""
        count, samples = min(REPEATED, self.prefix), self.samples[:, symbols].astype(complex)
        change = samples[..., self.prefix - count : self.prefix] - samples[..., -count:]
        return np.mean(np.abs(change) ** 2, axis=(1, 2)) / 2


def edge_delays(
    answer: Answer, scale: float, periods: Periods, symbols: np.ndarray, bins: np.ndarray
) -> np.ndarray | None:
    """Each transmitter's mean delay after a window's start, in samples.

    None if no two of the decided `symbols` follow one another.
    """
    later = symbols[1:][(np.diff(symbols) == 1) & periods.is_next[symbols[:-1]]][-PAIRS:]
    if not len(later):
        return None
    prefix, size = periods.prefix, periods.samples.shape[2] - periods.prefix
    heard = periods.samples[:, later, :prefix].reshape(-1, prefix).T / scale * size**0.5
    # The waves of the symbols before and after, as (prefix, n_tx, n_rx * pairs).
    turns = phasors_of_cycles(np.outer(np.arange(-prefix, prefix), bins / size))
    sent = answer.received(np.concatenate([later - 1, later]))
    sent = sent.reshape(*sent.shape[:3], 2, -1).transpose(3, 0, 2, 1, 4).reshape(2, len(bins), -1)
    shape = prefix, answer.model.n_tx, -1
    old, new = (turns[prefix:] @ sent[0]).reshape(shape), (turns[:prefix] @ sent[1]).reshape(shape)
    # Each sample is a share of every transmitter's last symbol, and the rest of its next.
    change, rest = old - new, heard - new.sum(axis=1)
    gram = (change.conj() @ change.swapaxes(1, 2)).real.astype(float)
    gram += (1e-6 * gram.max() + 1e-30) * np.eye(gram.shape[1])
    shares = np.linalg.solve(gram, (change.conj() @ rest[..., None]).real)
    return shares[..., 0].sum(axis=0)
