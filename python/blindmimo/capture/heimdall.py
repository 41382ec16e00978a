"""Files of a KrakenSDR's Heimdall frames, joined in time."""

import io
import mmap
import os
from bisect import bisect_right
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, NamedTuple, cast

from .heimdall_frames import (
    MAGIC,
    SYNC_WORD,
    Header,
    Selector,
    Stray,
    next_frame,
    read_header,
    stray,
)
from .track import MAX_SEGMENTS, Track

SUFFIX = ".iqf"


def has_header(head: bytes) -> bool:
    return head.startswith((SYNC_WORD, MAGIC))


def frame_files(folder: Path) -> list[Path]:
    # macOS leaves a hidden companion beside each file that it copies.
    return sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == SUFFIX)


class _Joined(io.RawIOBase):
    """Files end to end. One is open at a time, as there may be thousands."""

    def __init__(self, paths: list[Path], starts: list[int]) -> None:
        self._paths, self._starts, self._position = paths, starts, 0
        self._open: tuple[int, IO[bytes]] | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._starts[-1])[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        """Up to the end of one file, which a frame never passes."""
        index = min(bisect_right(self._starts, self._position), len(self._paths)) - 1
        if not self._open or self._open[0] != index:
            self._release()
            self._open = index, self._paths[index].open("rb", 0)
        size = self._starts[index + 1] - self._position if size < 0 else size
        data = os.pread(self._open[1].fileno(), size, self._position - self._starts[index])
        self._position += len(data)
        return data

    def _release(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None

    def close(self) -> None:
        self._release()
        super().close()


class _File(NamedTuple):
    path: Path
    size: int
    parts: list[tuple[int, Header | Stray]]  # each with its offset

    @property
    def headers(self) -> list[Header]:
        return [part for _, part in self.parts if isinstance(part, Header)]

    @property
    def moment(self) -> tuple[int, int]:
        """When it begins, or zeros if it does not say."""
        return next(((h.time, h.number or 0) for h in self.headers), (0, 0))


def _scan(path: Path) -> _File:
    if not (size := path.stat().st_size):
        return _File(path, 0, [(0, Stray(0, True))])
    parts: list[tuple[int, Header | Stray]] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as data:
        if has_header(data[:4]):
            try:
                read_header(data)
            except ValueError as error:
                raise ValueError(f"{path} has a damaged Heimdall header: {error}") from None
        end = 0
        while end < size:
            start, header = next_frame(data, end, ended=True)
            if skipped := stray(data, end, start if header else size):
                parts.append((end, skipped))
            if not header:
                break
            parts.append((start, header))
            if len(parts) > MAX_SEGMENTS:
                raise ValueError(f"{path} has more frames than the limit of {MAX_SEGMENTS:,}")
            end = start + header.frame_size
    return _File(path, size, parts)


def read_frames(paths: list[Path]) -> list[Track]:
    """A track for each antenna."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("a file is named twice; give each file of frames once")
    # Names do not give the order: a shell puts take_10 before take_2.
    files = sorted(map(_scan, paths), key=lambda file: file.moment)
    for one, other in pairwise(files):
        if one.moment == other.moment and one.moment[0]:
            raise ValueError(f"{one.path} and {other.path} begin with the same frame; give one")
    name = str(files[0].path) + (f" and {len(files) - 1:,} more" if files[1:] else "")
    starts = [0, *accumulate(file.size for file in files)]
    selector = Selector(any(h.is_data and h.is_aligned for file in files for h in file.headers))
    picked = []
    for file, base in zip(files, starts, strict=False):
        selector.interrupt()
        for offset, part in file.parts:
            if isinstance(part, Stray):
                selector.skip(str(file.path), part)
                continue
            is_used, after_gap = selector.pick(f"{file.path}, byte {offset:,}", part)
            if is_used:
                picked.append((base + offset + part.size, part, after_gap))
    if not (first := selector.first):
        if any(file.headers for file in files):
            raise ValueError(
                f"{name} holds no data frames, only calibration or dummy frames; "
                "record again once Heimdall has calibrated"
            )
        raise ValueError(
            f"{name} holds no whole Heimdall frame; copy it again, or add --format if it is raw"
        )
    ordered = [file.path for file in files]
    tracks = [
        Track(
            name,
            lambda: cast(IO[bytes], _Joined(ordered, starts)),
            ordered,
            first.encoding,
            1,
            sample_rate=first.sample_rate or None,
            center_frequency=first.frequency or None,
        )
        for _ in range(first.channels)
    ]
    for antenna, track in enumerate(tracks):
        for offset, header, after_gap in picked:
            size = header.row_size
            track.add(offset + antenna * size, size, after_gap, frequency=header.frequency)
    return tracks
