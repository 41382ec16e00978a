"""Each block's quality over time, in constant memory."""

import numpy as np

from ..decoding.result import STATUSES, Decisions

MOST_ROWS = 4096


class Timeline:
    """Each row sums neighbouring blocks. When the rows are full, they merge in pairs."""

    def __init__(self, n_tx: int) -> None:
        # Columns: start; the count of each status; over ok blocks, SNR, condition and offsets.
        self._rows = np.zeros((MOST_ROWS, 3 + len(STATUSES) + n_tx))
        self._blocks, self._per_row = 0, 1

    def add(self, start: np.ndarray, decisions: Decisions) -> None:
        ok, values = decisions.ok, np.zeros((len(decisions), self._rows.shape[1]))
        values[:, 0] = start
        values[np.arange(len(decisions)), 1 + decisions.codes] = 1
        measures = values[:, 1 + len(STATUSES) :]
        if ok.any():
            measures[ok, 0] = np.minimum(decisions.snr_db[ok], 200)
            measures[ok, 1] = np.log10(np.linalg.cond(decisions.real_channel[ok]))
            measures[ok, 2:] = 0 if decisions.offset is None else decisions.offset[ok]
        while self._blocks + len(decisions) > MOST_ROWS * self._per_row:
            merged = self._rows[::2] + self._rows[1::2]
            self._rows, self._per_row = np.concatenate([merged, 0 * merged]), 2 * self._per_row
        np.add.at(self._rows, (self._blocks + np.arange(len(decisions))) // self._per_row, values)
        self._blocks += len(decisions)

    @property
    def _used(self) -> np.ndarray:
        return self._rows[: -(-self._blocks // self._per_row)]

    @property
    def counts(self) -> np.ndarray:
        """(rows, statuses)."""
        return self._used[:, 1 : 1 + len(STATUSES)]

    @property
    def start(self) -> np.ndarray:
        return self._used[:, 0] / self.counts.sum(axis=1)

    def measures(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's SNR in dB, condition number and offsets; NaN where no block was ok."""
        with np.errstate(invalid="ignore"):
            means = self._used[:, 1 + len(STATUSES) :] / self.counts[:, :1]
        return means[:, 0], 10 ** means[:, 1], means[:, 2:]
