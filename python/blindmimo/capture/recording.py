"""A recording, whatever its format, as rows of antennas."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any

import numpy as np

from .. import checks
from ..warning import warn
from .cursor import Cursor
from .layout import CommonSpan, line_up, split_in_time
from .track import Track

CHUNK_SAMPLES = 1 << 20  # of all antennas together


class Capture:
    """A recording, from `open_capture`.

    Attributes:
        n_rx, length: antennas, and samples of each.
        is_complex: whether the samples are I/Q.
        sample_rate: in Hz, or None if the files do not say.
        center_frequency: in Hz, or None if the files do not say.
        gaps: the samples that do not follow on from the one before, as after an overflow.
        files: every file that belongs to it.
    """

    _cursors: Sequence[Cursor] = ()

    def __init__(self, tracks: list[Track], align: bool = True) -> None:
        self._cursors = cursors = [Cursor(track) for track in tracks]
        for cursor in cursors:
            if not cursor.length:
                raise ValueError(f"{cursor.track.name} holds no samples")
        parts = split_in_time(cursors) if align else [(cursors, False)]
        first_part = [cursor.track for cursor in parts[0][0]]
        self._describe(first_part, [c.track for later, _ in parts[1:] for c in later])
        self._pieces: list[CommonSpan] = []
        for antennas, after_gap in parts:
            first, *others = line_up(antennas, align)
            # Samples that were cut from either end leave a gap too.
            is_cut = any(first.starts) or bool(self._pieces and any(self._pieces[-1].spare()))
            self._pieces += [first._replace(after_gap=after_gap or is_cut), *others]
        self._starts = [0, *accumulate(piece.length for piece in self._pieces)]
        self.length = self._starts[-1]
        pairs = zip(self._starts, self._pieces, strict=False)
        self.gaps = [start for start, piece in pairs if start and piece.after_gap]
        for start, piece in list(zip(self._starts, self._pieces, strict=False))[1:]:
            self._note_tuning(start, piece.cursors[0].frequency_at(piece.starts[0]))

    def _describe(self, antennas: list[Track], later: Sequence[Track] = ()) -> None:
        """`later` are the files of further parts."""
        n_rx, tracks = sum(track.channels for track in antennas), [*antennas, *later]
        self.n_rx = checks.whole_number("the antenna count", n_rx, 1, checks.MAX_ANTENNAS)
        if len({track.encoding.is_complex for track in tracks}) > 1:
            raise ValueError("some of the files are real and some complex; give files of one kind")
        self.is_complex = tracks[0].encoding.is_complex
        rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
        if len(rates) > 1:
            raise ValueError(
                f"the files have different sample rates, {rates}; antennas must share one clock"
            )
        self.sample_rate = rates[0] if rates else None
        tuned = sorted({track.center_frequency for track in antennas if track.center_frequency})
        if len(tuned) > 1:
            warn(f"the files have different centre frequencies, {tuned}; taking the lowest")
        self.center_frequency = float(tuned[0]) if tuned else None
        self._tunings = [(0, self.center_frequency)]
        self.files = list(dict.fromkeys(path for track in tracks for path in track.files))
        self.stated_settings = tracks[0].settings

    def _note_tuning(self, start: int, frequency: float | None) -> None:
        if frequency and frequency != self._tunings[-1][1]:
            self._tunings.append((start, frequency))

    def frequency_at(self, sample: float) -> float | None:
        """The centre frequency, which a retune changes."""
        index = bisect_right(self._tunings, sample, key=itemgetter(0))
        return self._tunings[max(index - 1, 0)][1]

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """(n_rx, count) in single precision, or fewer at the end. An integer's full scale is 1.

        Threads and forked processes may read at once.
        """
        left = self.length - checks.whole_number("start", start, 0, self.length)
        count = left if count is None else min(checks.whole_number("count", count, 0), left)
        samples = np.empty((self.n_rx, count), np.complex64 if self.is_complex else np.float32)
        done = 0
        while done < count:
            index = bisect_right(self._starts, start + done) - 1
            piece, skipped = self._pieces[index], start + done - self._starts[index]
            size, row = min(piece.length - skipped, count - done), 0
            for cursor, first in zip(piece.cursors, piece.starts, strict=True):
                end = row + cursor.track.channels
                cursor.read(first + skipped, size, samples[row:end, done : done + size])
                row = end
            done += size
        return samples

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """All the samples in pieces, each with whether a gap or the end follows it."""
        size = CHUNK_SAMPLES // self.n_rx
        for first, end in pairwise([0, *self.gaps, self.length]):
            for start in range(first, end, size):
                yield self.read(start, min(size, end - start)), start + size >= end

    def close(self) -> None:
        for cursor in self._cursors:
            cursor.close()

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()
