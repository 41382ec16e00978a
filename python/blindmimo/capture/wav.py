"""WAV and RF64 files, whose sizes are often wrong.

libsndfile and SciPy both believe a size that is stale, or has wrapped round at 4 GiB.
"""

import re
import struct
from collections.abc import Iterator
from datetime import datetime, timezone
from itertools import islice, takewhile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..warning import warn
from .track import MAX_SEGMENTS, Encoding, Track, file_track

WAV_FORMATS = {"wav-iq": True, "wav-real": False}
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
COMPONENTS = {
    (PCM, 1): "u1",
    (PCM, 2): "<i2",
    (PCM, 3): "<i4",
    (PCM, 4): "<i4",
    (FLOAT, 4): "<f4",
    (FLOAT, 8): "<f8",
}
MOST_CHUNKS = 1000
WRAP = 1 << 32
UNKNOWN_SIZES = (0, WRAP - 1)  # from a recorder that was still writing, or wrote to a pipe
USUAL_TRAILERS = re.compile(rb"LIST|auxi|id3 |ID3 |cue |bext|iXML|axml|JUNK|PEAK|smpl|_PMX")
LONGEST_LOOK = 1 << 16  # bytes that are read of a chunk, or searched for one
KIWI_STAMP = struct.Struct("<BxII")  # the GPS fix's age, the second of the week, and nanoseconds
NO_FIX, WEEK = 255, 7 * 86400


class AmbiguousChannels(ValueError):
    def __init__(self, path: Path, channels: int) -> None:
        super().__init__(
            f"{path} has {channels} channels, which may be I/Q pairs or real antennas: "
            "add --format wav-iq or --format wav-real"
        )
        self.path, self.channels = path, channels

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.channels), self.__dict__


class Chunk(NamedTuple):
    name: bytes
    start: int
    size: int


class Run(NamedTuple):
    """The samples of one data chunk."""

    start: int
    size: int
    stamp: bytes = b""  # the kiwi chunk before it


def has_header(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(min(size, LONGEST_LOOK))


def _chunks(file: IO[bytes], position: int, most: int = MOST_CHUNKS) -> Iterator[Chunk]:
    for _ in range(most):
        if len(header := _read(file, position, 8)) < 8:
            return
        name, size = struct.unpack("<4sI", header)
        yield Chunk(name, position + 8, size)
        position += 8 + size + size % 2


def _is_named(chunk: Chunk) -> bool:
    return bool(re.fullmatch(rb"[ -~]{4}", chunk.name))


def _are_chunks(file: IO[bytes], position: int, end: int) -> bool:
    """Whether whole chunks fill the file from `position`."""
    for chunk in _chunks(file, position):
        if not _is_named(chunk):
            return False
        if 0 <= end - chunk.start - chunk.size < 8:
            return True
    return False


def _data_end_at(file: IO[bytes], position: int, end: int) -> bool:
    """Whether what follows `position` is anything but more samples."""
    for start in {position, position + position % 2}:  # not every writer pads
        head = _read(file, start, 4)
        is_tag = head in (b"ID3\3", b"ID3\4") or (head[:3] == b"TAG" and end - start == 128)
        if start == end or is_tag or USUAL_TRAILERS.match(head) or _are_chunks(file, start, end):
            return True
    return False


def _data_size(path: Path, file: IO[bytes], start: int, stated: int) -> int:
    end = path.stat().st_size
    present = end - start
    if stated > present and stated not in UNKNOWN_SIZES:
        warn(
            f"{path} is cut short: {stated - present:,} of its {stated:,} bytes of samples "
            "are missing"
        )
        return present
    for size in islice(range(stated, present + 1, WRAP), MOST_CHUNKS):
        if _data_end_at(file, start + size, end):
            return size
    tail = max(start, end - LONGEST_LOOK)
    trailers = (tail + m.start() for m in USUAL_TRAILERS.finditer(_read(file, tail, end - tail)))
    size = next((at for at in islice(trailers, 16) if _are_chunks(file, at, end)), end) - start
    if stated not in UNKNOWN_SIZES:
        warn(
            f"{path}: its header gives {stated:,} bytes of samples, but it holds {size:,}, "
            "as when a recorder is not stopped cleanly; reading them all"
        )
    return size


def _center_frequency(auxi: bytes) -> float | None:
    """SDR Console writes XML. SpectraVue, HDSDR, SDRuno and SDR# write two times, then this."""
    if found := re.search(rb'RadioCenterFreq="(\d{1,13})', auxi.replace(b"\0", b"")):
        return int(found[1])
    if len(auxi) < 36 or auxi.lstrip(b"\xff\xfe\xef\xbb\xbf").startswith((b"<?", b"<\0")):
        return None
    return int.from_bytes(auxi[32:36], "little") or None


def _start_time(auxi: bytes) -> float | None:
    """The first of the two times, as Windows lays one out. XML gives no valid date here."""
    try:
        year, month, _, day, hour, minute, second, milli = struct.unpack_from("<8H", auxi)
        return datetime(
            year, month, day, hour, minute, second, 1000 * milli, timezone.utc
        ).timestamp()
    except (ValueError, struct.error):
        return None


def _runs(path: Path, file: IO[bytes]) -> list[Run]:
    """Of a file with many data chunks. A KiwiSDR's has one for each packet, behind its time."""
    runs: list[Run] = []
    stamp, reached, end = b"", 0, path.stat().st_size
    for name, start, size in takewhile(_is_named, _chunks(file, 12, 2 * MAX_SEGMENTS + 8)):
        if name == b"data":
            runs.append(Run(start, min(size, end - start), stamp))
        elif start + size > end:
            break
        stamp = _read(file, start, size) if name == b"kiwi" else b""
        reached = start + size
    if len(runs) > MAX_SEGMENTS:
        raise ValueError(f"{path} has more data chunks than the limit of {MAX_SEGMENTS:,}")
    if reached > end:
        warn(f"{path} is cut short: {reached - end:,} bytes of its last chunk are missing")
    elif not _data_end_at(file, reached, end):
        warn(f"{path} is damaged or cut short; ignoring its last {end - reached:,} bytes")
    return runs


def _lost_between(earlier: Run, later: Run, byte_rate: int) -> bool:
    """A KiwiSDR loses whole packets. Its time is 0 until it has one, and jumps at a GPS fix."""
    if not byte_rate or {len(earlier.stamp), len(later.stamp)} != {KIWI_STAMP.size}:
        return False
    (age0, *time0), (age1, *time1) = (KIWI_STAMP.unpack(run.stamp) for run in (earlier, later))
    if not any(time0) or not any(time1) or time0 == time1 or (age0 == NO_FIX) != (age1 == NO_FIX):
        return False
    elapsed = (time1[0] - time0[0] + 1e-9 * (time1[1] - time0[1])) % WEEK
    return abs(elapsed * byte_rate - earlier.size) > earlier.size / 2


def _layout(path: Path) -> tuple[dict[bytes, bytes], list[Run]]:
    """The other chunks by name, and where the samples truly lie."""
    others: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        for name, start, size in _chunks(file, 12):
            if name == b"data" and len(others.get(b"fmt ", b"")) >= 16:
                break
            if name in (b"fmt ", b"ds64", b"auxi", b"kiwi"):
                others[name] = _read(file, start, size)
        else:
            raise ValueError(f"{path} is a damaged WAV file: it lacks its format or its data")
        following = takewhile(_is_named, _chunks(file, start + size + size % 2))
        if b"kiwi" in others or any(chunk.name == b"data" for chunk in following):
            return others, _runs(path, file)
        size = int.from_bytes(others.get(b"ds64", b"")[8:16], "little") or size
        size = _data_size(path, file, start, size)
        for chunk in _chunks(file, start + size + size % 2):
            if chunk.name == b"auxi":
                others[chunk.name] = _read(file, chunk.start, chunk.size)
    return others, [Run(start, size)]


def read_wav(path: Path, pairs: bool | None, stated: Encoding | None) -> Track:
    """`pairs`, or else `stated`, says whether channels are I and Q, or each a real antenna."""
    chunks, runs = _layout(path)
    kind, channels, rate, _, frame_size = struct.unpack_from("<HHIIH", chunks[b"fmt "])
    if kind == EXTENSIBLE:
        kind = int.from_bytes(chunks[b"fmt "][24:26], "little")
    width = frame_size / max(channels, 1)
    if (kind, width) not in COMPONENTS:
        raise ValueError(f"{path} is compressed or damaged; save it as a PCM or float WAV file")
    if pairs is None and channels % 2 == 0:
        if not stated and not chunks.keys() & {b"auxi", b"kiwi"}:  # which only I/Q recorders write
            raise AmbiguousChannels(path, channels)
        pairs = stated.is_complex if stated else True
    if pairs and channels % 2:
        raise ValueError(
            f"{path} has {channels} channels, which cannot be I/Q pairs; use --format wav-real"
        )
    encoding = Encoding(np.dtype(COMPONENTS[kind, int(width)]), bool(pairs), packed=width == 3)
    track = file_track(path, encoding, channels // 2 if pairs else channels, rate or None)
    track.center_frequency = _center_frequency(chunks.get(b"auxi", b""))
    track.start_time = _start_time(chunks.get(b"auxi", b""))
    track.time_resolution = 1  # many recorders leave the milliseconds at 0
    for earlier, run in zip([Run(0, 0), *runs], runs, strict=False):
        track.add(run.start, run.size, _lost_between(earlier, run, rate * frame_size))
    return track
