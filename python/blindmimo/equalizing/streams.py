"""Lines up the equaliser's streams, each of which may have its own clock."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..frontend.health import Health
from ..frontend.vectors import NO_VECTORS, Vectors, power
from ..native import kernels
from .fir import around, normalised_xcorr

LONGEST_BACKLOG = 1 << 16  # symbols by which one stream may run ahead of another


class StreamQueues:
    """Turns hops into vectors that hold the next symbol of each transmitter.

    `Vectors.details` is as lib/equalize/queues.h describes.
    """

    def __init__(
        self,
        n_tx: int,
        rows: Sequence[int],
        skips: Sequence[int],
        rotations: Sequence[float],
        hops: Any,
        health: Health,
    ) -> None:
        """Stream k goes to `rows[k]`, less its first `skips[k]` symbols and `rotations[k]`."""
        labels = zip(rows, skips, [each / math.tau for each in rotations], strict=True)
        self.kernel, self._health = kernels.StreamQueues(n_tx, list(labels)), health
        self.kernel.add(hops)

    def cut_tails(self, end: float, latest: float) -> None:
        """Ends each stream where it falls silent after the instant `end`, or else at `latest`."""
        self.kernel.cut_tails(end, latest)

    def take(self, until: float = np.inf, final: bool = False, multiple: int = 1) -> Vectors:
        """A `multiple` of whole vectors before the instant `until`; if `final`, all, padded."""
        lengths = self.kernel.lengths(until)
        count = max(lengths) if final else min(lengths)
        if max(lengths) - count > LONGEST_BACKLOG:
            count = max(lengths)
            self._health.say_once(
                "backlog",
                f"the transmitters' clocks have drifted {LONGEST_BACKLOG:,} symbols apart; "
                "the slower streams are padded with zeros to catch up",
            )
        count -= count % multiple
        return Vectors(*self.kernel.take(until, count)) if count else NO_VECTORS


def match_streams(
    streams: list[np.ndarray], earlier: np.ndarray, allowed: np.ndarray, start: int
) -> dict[int, tuple[int, int, complex]]:
    """For each stream that repeats a row of `earlier`: the row, where it begins, and the factor.

    The rows are expected to begin at about `start`. `allowed` is (streams, rows).
    """
    size = 1 << (max(map(len, streams)) + earlier.shape[1]).bit_length()
    lags = start + np.arange(-64, 65)
    alike = np.array([[normalised_xcorr(s, row, size)[lags] for row in earlier] for s in streams])
    best = np.abs(alike).max(axis=2) * allowed
    chance = 5 / np.sqrt(min(map(len, streams)))
    matches = {}
    for k, row in zip(*linear_sum_assignment(-best), strict=True):
        if best[k, row] > chance:
            peak = np.abs(alike[k, row]).argmax()
            matches[int(k)] = (int(row), int(lags[peak]), complex(alike[k, row, peak]))
    return matches


def marker_scores(streams: list[np.ndarray], marker: Any, block_len: int) -> list[np.ndarray]:
    """For each stream and place in a block, minus the mean squared distance from a marker there."""
    scores = []
    for stream in streams:
        places = np.arange(len(stream)) % block_len
        seen = np.maximum(np.bincount(places, stream != 0, block_len), 1)
        mean = np.bincount(places, stream.real, block_len)
        mean = (mean + 1j * np.bincount(places, stream.imag, block_len)) / seen
        length = marker.shape[1]
        windows = around(np.tile(mean, 3)[None], length)[length:0:-1, block_len:-block_len]
        match = 2 * np.abs(marker.conj() @ windows) - power(marker).sum(axis=1, keepdims=True)
        scores.append((match - power(windows).sum(axis=0)).max(axis=0) / length)
    return scores


def marker_delays(scores: list[np.ndarray]) -> np.ndarray:
    """By how many symbols each stream's markers follow those of the clearest stream."""
    block_len = len(scores[0])
    anchor = int(max(scores, key=np.max).argmax())
    delays = (np.arange(block_len) - anchor + block_len // 2) % block_len - block_len // 2
    return np.array([delays[(score - 1e-3 * np.abs(delays)).argmax()] for score in scores])
