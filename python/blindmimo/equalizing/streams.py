"""Lines up the equaliser's streams, each of which may have its own clock."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..frontend.vectors import NO_VECTORS, Vectors, power
from .carrier import phasors
from .fir import around, likeness
from .tracker import Hop

LONGEST_BACKLOG = 1 << 16  # symbols by which one stream may run ahead of another


def upright_streams(hops: list[Hop]) -> list[np.ndarray]:
    """Each stream's values with the carrier's phase taken out, and zeros where it is absent."""
    return [
        np.concatenate(
            [(h.separate[k] * phasors(-h.phase[k]) * h.present[k])[h.first[k] :] for h in hops]
        )
        for k in range(len(hops[0].first))
    ]


class StreamQueues:
    """Turns hops into vectors that hold the next symbol of each transmitter.

    While the streams are in step, a vector holds one instant and its noise is correlated, so
    that the detector can decide jointly. `Vectors.details` has each value's phase, its row of the
    noise's covariance, and whether its transmitter is `tracked` and the symbol `present`.
    """

    def __init__(
        self,
        n_tx: int,
        rows: Sequence[int],
        skips: Sequence[int],
        rotations: Sequence[float],
        warn: Callable[[str], None],
    ) -> None:
        """Stream k goes to `rows[k]`, less its first `skips[k]` symbols and `rotations[k]`."""
        self._n_tx, self._rows, self._warn = n_tx, list(rows), warn
        self._skips, self._rotations = list(skips), list(rotations)
        fields = [("value", "c8"), ("phase", "f8"), ("instant", "f8"), ("present", "?")]
        fields += [("tracked", "?")]
        self._record = np.dtype([*fields, ("noise", "c8", (n_tx,))], align=True)
        self._queues: list[Any] = [np.zeros(0, self._record) for _ in rows]
        self._added: list[list[np.ndarray]] = [[] for _ in rows]
        for k, skip in enumerate(skips):
            if skip < 0:
                self._queues[k], self._skips[k] = self._padding(self._rows[k], -skip), 0

    def _padding(self, row: int, count: int) -> np.ndarray:
        records = np.zeros(count, self._record)
        records["instant"], records["noise"][:, row] = -np.inf, 1
        return records

    def add(self, hop: Hop) -> None:
        ends = {
            len(self._queues[k]) + sum(map(len, self._added[k])) - self._skips[k] - first
            for k, first in enumerate(hop.first)
        }
        values, noise = (
            (hop.joint, hop.joint_covariance)
            if len(ends) == 1
            else (hop.separate, np.diag(hop.separate_var))
        )
        for k, first in enumerate(hop.first):
            skipped = min(self._skips[k], len(hop.instants) - first)
            self._skips[k] -= skipped
            part = slice(first + skipped, None)
            records = np.zeros(len(hop.instants[part]), self._record)
            records["value"], records["instant"] = values[k, part], hop.instants[part]
            records["phase"] = hop.phase[k, part] + self._rotations[k]
            records["tracked"] = True
            records["present"], records["noise"][:, self._rows] = hop.present[k, part], noise[k]
            self._added[k].append(records)

    def _gather(self) -> None:
        for k, added in enumerate(self._added):
            # As plain bytes, which NumPy copies many times faster than records.
            pieces = [piece.view(np.uint8) for piece in (self._queues[k], *added)]
            self._queues[k], self._added[k] = np.concatenate(pieces).view(self._record), []

    def cut_tails(self, end: float, latest: float) -> None:
        """Ends each stream where it falls silent after the instant `end`, or else at `latest`."""
        self._gather()
        for k, queue in enumerate(self._queues):
            silent = np.flatnonzero((queue["instant"] > end) & ~queue["present"])
            self._queues[k] = (
                queue[: silent[0]] if len(silent) else queue[queue["instant"] <= latest]
            )

    def take(self, until: float = np.inf, final: bool = False) -> Vectors:
        """The whole vectors before the instant `until`; if `final`, all, padded."""
        self._gather()
        lengths = [int(np.searchsorted(queue["instant"], until)) for queue in self._queues]
        count = max(lengths) if final else min(lengths)
        if max(lengths) - count > LONGEST_BACKLOG:
            count = max(lengths)
            self._warn(
                f"the transmitters' clocks have drifted {LONGEST_BACKLOG:,} symbols apart; "
                "the slower streams are padded with zeros to catch up"
            )
        if not count:
            return NO_VECTORS
        details = np.stack([self._padding(row, count) for row in range(self._n_tx)])
        for k, (row, length) in enumerate(zip(self._rows, lengths, strict=True)):
            details["tracked"][row] = True
            length = min(length, count)
            details[row, :length] = self._queues[k][:length]
            self._queues[k] = self._queues[k][length:]
        instants = details["instant"].max(axis=0)
        return Vectors(details["value"] * details["present"], instants, details)


def match_streams(
    streams: list[np.ndarray], earlier: np.ndarray, allowed: np.ndarray, start: int
) -> dict[int, tuple[int, int, complex]]:
    """For each stream that repeats a row of `earlier`: the row, where it begins, and the factor.

    The rows are expected to begin at about `start`. `allowed` is (streams, rows).
    """
    size = 1 << (max(map(len, streams)) + earlier.shape[1]).bit_length()
    lags = start + np.arange(-64, 65)
    alike = np.array([[likeness(s, row, size)[lags] for row in earlier] for s in streams])
    best = np.abs(alike).max(axis=2) * allowed
    chance = 5 / np.sqrt(min(map(len, streams)))
    matches = {}
    for k, row in zip(*linear_sum_assignment(-best), strict=True):
        if best[k, row] > chance:
            peak = np.abs(alike[k, row]).argmax()
            matches[int(k)] = (int(row), int(lags[peak]), complex(alike[k, row, peak]))
    return matches


def marker_delays(streams: list[np.ndarray], marker: Any, block_len: int) -> np.ndarray:
    """By how many symbols each stream's markers follow those of the clearest stream."""
    scores = []
    for stream in streams:
        places = np.arange(len(stream)) % block_len
        seen = np.maximum(np.bincount(places, stream != 0, block_len), 1)
        mean = np.bincount(places, stream.real, block_len)
        mean = (mean + 1j * np.bincount(places, stream.imag, block_len)) / seen
        reach = marker.shape[1]
        windows = around(np.tile(mean, 3)[None], reach)[reach:0:-1, block_len:-block_len]
        match = 2 * np.abs(marker.conj() @ windows) - power(marker).sum(axis=1, keepdims=True)
        scores.append((match - power(windows).sum(axis=0)).max(axis=0) / reach)
    anchor = int(max(scores, key=np.max).argmax())
    delays = (np.arange(block_len) - anchor + block_len // 2) % block_len - block_len // 2
    return np.array([delays[(score - 1e-3 * np.abs(delays)).argmax()] for score in scores])
