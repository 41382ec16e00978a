"""What the separator finds."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..dsp.spectra import periodograms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FFT_LEN, MOST_COLUMNS, MOST_STREAMS = 256, 800, 8  # of the spectrograms


@dataclass(frozen=True, eq=False)
class Emission:
    """One source, for one span of time.

    Attributes:
        stream: the row of `streams` that holds it.
        start, end: its first sample and the one after its last, counted in the input.
        center, width: of the band that holds 99% of its power; in Hz, or in cycles a sample if
            no sample rate was given.
        sinr_db: its power in its stream, over that of the noise and the other sources there.
        channel: (n_rx,) the gain from its stream to each antenna, with an rms of 1.
    """

    stream: int
    start: int
    end: int
    center: float
    width: float
    sinr_db: float
    channel: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Separation:
    """A stretch of the separated streams.

    Attributes:
        start: the input's sample at which it begins.
        streams: (streams, count) complex64, with the input's rate and timing, and zero where
            idle. A later stretch may have more rows.
        emissions: those that end in this stretch or at its edges, in the order of their starts.
        ongoing: those that may go on in the next, as far as they are known.
    """

    start: int
    streams: np.ndarray
    emissions: list[Emission]
    ongoing: list[Emission] = field(default_factory=list)

    def __repr__(self) -> str:
        rows, count = self.streams.shape
        return f"<Separation: {len(self.emissions):,} emissions in {rows} streams of {count:,}>"

    def plot(self, sample_rate: float | None = None) -> "Figure":
        """A spectrogram of each stream."""
        from .. import figures

        rows, count = self.streams[:MOST_STREAMS], self.streams.shape[1]
        if not rows.size:
            raise ValueError("there is nothing to plot, as no signal was found")
        size = min(FFT_LEN, count)
        starts = np.linspace(0, count - size, min(count // size, MOST_COLUMNS)).astype(int)
        density = [periodograms(row[None, starts[:, None] + np.arange(size)]).T for row in rows]
        titles = [f"stream {index}" for index in range(len(rows))]
        return figures.spectrograms(np.fft.fftshift(density, axes=1), titles, count, sample_rate)
