"""`decode --signal`: one of the analysis's signals, separated from those that overlap it."""

from collections.abc import Iterator

import numpy as np

from ..analysis.bands import Occupied
from ..analysis.result import Analysis
from ..analysis.senders import Sender
from ..analysis.sources import Separated
from ..separation.algebra import squared_cosines
from ..separation.result import Emission, Separation
from ..separation.separator import MOST_ANTENNAS, Separator

Chunks = Iterator[tuple[np.ndarray, bool]]  # samples, each with whether a gap or the end follows
TAPS, GUARD = 161, 0.015  # a Hamming window's transition, 3.3 / TAPS, then lies outside the band


def _band_passed(chunks: Chunks, band: Occupied) -> Chunks:
    """With no delay."""
    import scipy.signal  # slow to import

    taps = scipy.signal.firwin(TAPS, band.width / 2 + GUARD, fs=1)
    taps = taps * np.exp(2j * np.pi * band.centre * (np.arange(TAPS) - TAPS // 2))
    held = None
    for samples, ends in chunks:
        edge = np.zeros((len(samples), TAPS // 2))
        held = np.hstack([edge if held is None else held, samples, *[edge] * ends])
        if held.shape[1] < TAPS:
            yield samples[:, :0], ends
        else:
            yield scipy.signal.oaconvolve(held, taps[None], "valid", axes=1), ends
        held = None if ends else held[:, 1 - TAPS :]


def _resemblance(emission: Emission, source: Separated) -> float:
    """In direction, times the share of their bands that they have in common."""
    widths = emission.width, source.band.width
    common = min(sum(widths) / 2 - source.band.distance(emission.center), *widths)
    alike = squared_cosines(emission.channel[None], source.channel[None]).item()
    return alike * max(common, 0) / (sum(widths) - common)


class OneSignal:
    """Its `settings` decode what `samples` gives.

    With `jointly`, it is decoded at the antennas, with the other transmitters of its waveform.
    """

    def __init__(self, analysis: Analysis, index: int, jointly: bool = False) -> None:
        if index >= len(analysis.signals):
            raise ValueError(
                f"there is no signal {index}: the capture has {len(analysis.signals)}, "
                "counted from 0"
            )
        sender = analysis.signals[index].sender
        if jointly:
            sender = Sender(sender.band, analysis.identified)
        if not sender.found:
            raise ValueError(
                f"signal {index} is unknown, so it cannot be decoded; "
                "`blindmimo separate` saves its I/Q for another decoder"
            )
        self.analysis, self.index, self.settings = analysis, index, sender.found.settings
        self._own, self._band = sender.source, sender.band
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
            # A single carrier has its matched filter, but a neighbour spoils OFDM's prefixes.
            has_neighbour = len(self.analysis.bands) > 1 and self._band.width < 1 - 4 * GUARD
            is_filtered = self.settings.is_ofdm and has_neighbour
            yield from _band_passed(chunks, self._band) if is_filtered else chunks
            return
        separator = Separator(len(self._own.channel), threads=threads, warn=lambda _: None)
        for samples, ends in chunks:
            parts = separator.feed(samples[:MOST_ANTENNAS]) + (separator.finish() if ends else [])
            yield np.hstack([np.zeros((1, 0), np.complex64), *map(self._stream, parts)]), ends
