"""A recording, whatever its format, as rows of antennas."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import IO, Any

import numpy as np

from .. import checks
from ..warning import warn
from .folders import DAMAGE
from .track import Track

CHUNK_SAMPLES = 1 << 20  # of all antennas together


class _Cursor:
    """Reads frames from a track."""

    def __init__(self, track: Track) -> None:
        self.track = track
        self.starts = [0, *accumulate(segment.frames for segment in track.segments)]
        self._file: IO[bytes] | None = None

    def read(self, start: int, out: np.ndarray) -> None:
        track, done = self.track, 0
        self._file = self._file or track.open()
        while done < out.shape[1]:
            index = bisect_right(self.starts, start + done) - 1
            skipped, segment = start + done - self.starts[index], track.segments[index]
            count = min(segment.frames - skipped, out.shape[1] - done)
            self._file.seek(segment.offset + skipped * track.frame_size)
            data = self._file.read(count * track.frame_size)
            if len(data) < count * track.frame_size:
                raise ValueError(f"{track.name} ends early: it is damaged, or changed while open")
            out[:, done : done + count] = track.encoding.decode(data).reshape(count, -1).T
            done += count

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None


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

    _cursors: Sequence[_Cursor] = ()

    def __init__(self, tracks: list[Track]) -> None:
        self._describe(tracks)
        self._cursors = [_Cursor(track) for track in tracks]
        lengths = [cursor.starts[-1] for cursor in self._cursors]
        self.length = min(lengths)
        if not self.length:
            raise ValueError(f"{tracks[lengths.index(0)].name} holds no samples")
        for track, length in zip(tracks, lengths, strict=True):
            if length > self.length:
                warn(
                    f"the antennas differ in length; ignoring the last {length - self.length:,} "
                    f"samples of {track.name}"
                )
        marked = (
            start
            for c in self._cursors
            for start, segment in zip(c.starts, c.track.segments, strict=False)
            if segment.after_gap
        )
        self.gaps = sorted({start for start in marked if 0 < start < self.length})

    def _describe(self, tracks: list[Track]) -> None:
        self.n_rx = checks.whole_number(
            "the antenna count", sum(track.channels for track in tracks), 1, checks.MAX_ANTENNAS
        )
        if len({track.encoding.is_complex for track in tracks}) > 1:
            raise ValueError("some of the files are real and some complex; give files of one kind")
        self.is_complex = tracks[0].encoding.is_complex
        rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
        if len(rates) > 1:
            raise ValueError(
                f"the files have different sample rates, {rates}; antennas must share one clock"
            )
        self.sample_rate = rates[0] if rates else None
        tuned = sorted({track.center_frequency for track in tracks if track.center_frequency})
        if len(tuned) > 1:
            warn(f"the files have different centre frequencies, {tuned}; taking the lowest")
        self.center_frequency = float(tuned[0]) if tuned else None
        self.files = list(dict.fromkeys(path for track in tracks for path in track.files))
        self._settings = tracks[0].settings

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """(n_rx, count) in single precision, or fewer at the end. An integer's full scale is 1."""
        left = self.length - checks.whole_number("start", start, 0, self.length)
        count = left if count is None else min(checks.whole_number("count", count, 0), left)
        samples, row = (
            np.empty((self.n_rx, count), np.complex64 if self.is_complex else np.float32),
            0,
        )
        for cursor in self._cursors:
            try:
                cursor.read(start, samples[row : row + cursor.track.channels])
            except DAMAGE as error:
                raise ValueError(
                    f"{cursor.track.name} is in a damaged archive ({error})"
                ) from error
            row += cursor.track.channels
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
