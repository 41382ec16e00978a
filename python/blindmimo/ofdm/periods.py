"""A frame's samples between the FFT windows, where one symbol gives way to the next."""

from typing import NamedTuple

import numpy as np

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

    def edges(self, symbols: np.ndarray) -> np.ndarray:
        """The last few of `symbols` that follow another of them."""
        earlier, later = symbols[:-1], symbols[1:]
        return later[(later - earlier == 1) & self.is_next[earlier]][-PAIRS:]
