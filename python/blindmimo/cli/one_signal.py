"""`decode --signal`: one of the analysis's signals, separated from those that overlap it."""

from collections.abc import Iterator

import numpy as np

from ..analysis.result import Analysis
from ..analysis.sources import Separated
from ..separation.algebra import likeness
from ..separation.result import Emission, Separation
from ..separation.separator import MOST_ANTENNAS, Separator

Chunks = Iterator[tuple[np.ndarray, bool]]  # samples, each with whether a gap or the end follows


def _resemblance(emission: Emission, source: Separated) -> float:
    """In direction, times the share of their bands that they have in common."""
    widths = emission.width, source.band.width
    common = min(sum(widths) / 2 - source.band.distance(emission.center), *widths)
    alike = likeness(emission.channel[None], source.channel[None]).item()
    return alike * max(common, 0) / (sum(widths) - common)


class OneSignal:
    """Its `settings` decode what `samples` gives."""

    def __init__(self, analysis: Analysis, index: int) -> None:
        if index >= len(analysis.signals):
            raise ValueError(
                f"there is no signal {index}: the capture has {len(analysis.signals)}, "
                "counted from 0"
            )
        sender = analysis.signals[index].sender
        if not sender.found:
            raise ValueError(
                f"signal {index} is unknown, so it cannot be decoded; "
                "`blindmimo separate` saves its I/Q for another decoder"
            )
        self.analysis, self.index, self.settings = analysis, index, sender.found.settings
        self._own = sender.source
        sources = (signal.sender.source for signal in analysis.signals)
        self._others = [source for source in sources if source and source is not self._own]
        self._followed: tuple[int, int] | None = None  # its ongoing emission's stream and start

    @property
    def is_separated(self) -> bool:
        return self._own is not None

    def _fit(self, emission: Emission) -> float:
        """Zero for another's. One that goes on stays ours, however its channel moves."""
        assert self._own
        if (emission.stream, emission.start) == self._followed:
            return 1.0
        own = _resemblance(emission, self._own)
        return own * all(own >= _resemblance(emission, other) for other in self._others)

    def _stream(self, part: Separation) -> np.ndarray:
        row = np.zeros((1, part.streams.shape[1]), np.complex64)
        ours = sorted(filter(self._fit, part.emissions + part.ongoing), key=self._fit)
        for each in ours:  # where two overlap, the better fit is written last
            span = slice(max(each.start - part.start, 0), each.end - part.start)
            row[0, span] = part.streams[each.stream, span]
        going_on = [(each.stream, each.start) for each in ours if each in part.ongoing]
        self._followed = going_on[-1] if going_on else None
        return row

    def samples(self, chunks: Chunks, threads: int | None) -> Chunks:
        """Its stream as one antenna; or the antennas, if it decodes from them."""
        if not self._own:
            yield from chunks
            return
        separator = Separator(len(self._own.channel), threads=threads, warn=lambda _: None)
        for samples, ends in chunks:
            parts = separator.feed(samples[:MOST_ANTENNAS]) + (separator.finish() if ends else [])
            yield np.hstack([np.zeros((1, 0), np.complex64), *map(self._stream, parts)]), ends
