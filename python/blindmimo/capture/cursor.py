"""Reads the samples of one track, from any thread or forked process."""

import os
import threading
from bisect import bisect_right
from itertools import accumulate
from typing import IO, NamedTuple

import numpy as np

from .folders import DAMAGE
from .track import Track


class Run(NamedTuple):
    """Samples with no gap between them."""

    start: int  # among those that the track holds
    first: int  # among those that the radio took, as far as the track tells of losses
    end: int  # of the second kind


class _Handle:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.file: IO[bytes] | None = None


class Cursor:
    def __init__(self, track: Track) -> None:
        self.track = track
        self._starts = [0, *accumulate(segment.frames for segment in track.segments)]
        self.length = self._starts[-1]
        self.runs, lost = [Run(0, 0, 0)], 0
        for start, segment in zip(self._starts, track.segments, strict=False):
            lost += segment.lost
            if segment.after_gap:
                self.runs.append(Run(start, start + lost, 0))
            self.runs[-1] = self.runs[-1]._replace(end=start + lost + segment.frames)
        # For each process, as a fork shares the position in an open file.
        self._handles: dict[int, _Handle] = {}

    def frequency_at(self, start: int) -> float | None:
        segment = self.track.segments[bisect_right(self._starts, start) - 1]
        return segment.frequency or self.track.center_frequency

    def run_end(self, start: int) -> int:
        """The first gap after that sample, or the end."""
        return next((run.start for run in self.runs if run.start > start), self.length)

    def read(self, start: int, count: int, out: np.ndarray | None = None) -> np.ndarray:
        """(channels, count)."""
        track, done = self.track, 0
        if out is None:
            kind = np.complex64 if track.encoding.is_complex else np.float32
            out = np.empty((track.channels, count), kind)
        while done < count:
            index = bisect_right(self._starts, start + done) - 1
            skipped, segment = start + done - self._starts[index], track.segments[index]
            frames = min(segment.frames - skipped, count - done)
            data = self._bytes(
                segment.offset + skipped * track.frame_size, frames * track.frame_size
            )
            out[:, done : done + frames] = track.encoding.decode(data).reshape(frames, -1).T
            done += frames
        return out

    def _bytes(self, offset: int, size: int) -> bytes:
        handle = self._handles.setdefault(os.getpid(), _Handle())
        try:
            with handle.lock:
                handle.file = handle.file or self.track.open()
                handle.file.seek(offset)
                data = handle.file.read(size)
        except DAMAGE as error:
            raise ValueError(f"{self.track.name} is in a damaged archive ({error})") from error
        if len(data) < size:
            raise ValueError(f"{self.track.name} ends early: it is damaged, or changed while open")
        return data

    def close(self) -> None:
        if handle := self._handles.get(os.getpid()):
            with handle.lock:
                if handle.file:
                    handle.file.close()
                handle.file = None
