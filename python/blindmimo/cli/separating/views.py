"""What the report shows of the antennas and the streams, gathered in constant memory."""

from typing import NamedTuple

import numpy as np

from ...dsp.spectra import periodograms
from ...frontend.vectors import usable
from ...separation.result import FFT_LEN, MOST_COLUMNS, MOST_STREAMS, Emission, Separation

MOST_PROBES = 16  # FFTs in a column
SURROUND = 1.5  # of a close-up, on each side, in lengths of its burst


class CloseUp(NamedTuple):
    start: int
    antenna: np.ndarray
    streams: np.ndarray


class Views:
    """Spectrograms whose columns merge in pairs when they are full, and one collision.

    Attributes:
        streams: how many there have been.
        close_up: around the burst that overlaps the most others.
    """

    def __init__(self, n_rx: int) -> None:
        self._sums = np.zeros((1 + MOST_STREAMS, MOST_COLUMNS, FFT_LEN))
        self._counts = np.zeros(MOST_COLUMNS)
        self._per_column, self._end = FFT_LEN, 0  # samples
        self._inputs = [np.zeros((n_rx, 0), np.complex64)]  # whose streams have yet to come
        self._overlaps = self.streams = 0
        self.close_up: CloseUp | None = None

    def add_samples(self, samples: np.ndarray) -> None:
        self._inputs.append(samples)

    def _take(self, count: int) -> np.ndarray:
        parts = [self._inputs[0][:, :0]]
        while count:
            parts.append((first := self._inputs.pop(0))[:, :count])
            if first.shape[1] >= count:
                self._inputs.insert(0, first[:, count:])
            count -= parts[-1].shape[1]
        return np.hstack(parts)

    def add(self, decoded: Separation) -> None:
        count = decoded.streams.shape[1]
        antennas, self._end = self._take(count), decoded.start + count
        self.streams = max(self.streams, len(decoded.streams))
        while self._end > MOST_COLUMNS * self._per_column:
            self._merge()
        starts = np.arange(0, count - FFT_LEN + 1, max(FFT_LEN, self._per_column // MOST_PROBES))
        columns, probes = (
            (decoded.start + starts) // self._per_column,
            starts[:, None] + np.arange(FFT_LEN),
        )
        np.add.at(self._counts, columns, 1)
        panels = [antennas, *decoded.streams[:MOST_STREAMS, None]]
        for sums, rows in zip(self._sums, panels if len(starts) else [], strict=False):
            np.add.at(sums, columns, periodograms(usable(rows[:, probes])))
        self._look_closer(decoded, antennas[0])

    def _merge(self) -> None:
        half = MOST_COLUMNS // 2
        for totals in (*self._sums, self._counts):
            totals[:half] = totals[::2] + totals[1::2]
            totals[half:] = 0
        self._per_column *= 2

    def _look_closer(self, decoded: Separation, antenna: np.ndarray) -> None:
        def is_short(emission: Emission) -> bool:
            length = (1 + 2 * SURROUND) * (emission.end - emission.start)
            return emission.start >= decoded.start and length < len(antenna)

        if not (bursts := list(filter(is_short, decoded.emissions))):
            return
        starts, ends = np.array([(e.start, e.end) for e in bursts]).T - decoded.start
        overlaps = np.searchsorted(np.sort(starts), ends) - np.searchsorted(
            np.sort(ends), starts, "right"
        )
        if overlaps[best := overlaps.argmax()] > self._overlaps:
            self._overlaps, margin = overlaps[best], round(SURROUND * (ends[best] - starts[best]))
            shown = slice(max(starts[best] - margin, 0), ends[best] + margin)
            streams = decoded.streams[:MOST_STREAMS, shown].copy()
            self.close_up = CloseUp(decoded.start + shown.start, usable(antenna[shown]), streams)

    def spectrograms(self) -> tuple[np.ndarray, int]:
        """The antennas' and then each stream's, as (panels, bins, columns); and their samples."""
        used = int(np.flatnonzero(self._counts).max(initial=-1)) + 1
        means = self._sums[: 1 + self.streams, :used] / np.maximum(self._counts[:used, None], 1)
        return np.fft.fftshift(means, axes=2).swapaxes(1, 2), used * self._per_column
