"""What GNU Radio's File Meta Sink writes: segments, each with a serialised PMT dictionary.

The headers are parsed here so that these files open without GNU Radio.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .track import Encoding, Track, file_track, is_time_jump, warn

HEADER_SIZE = 149
COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
_TRUE, _FALSE, _SYMBOL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}


class Header(NamedTuple):
    length: int  # with the extra dictionary that follows
    data_size: int
    rate: float
    seconds: int
    fraction: float
    encoding: Encoding
    item_size: int


def starts_with_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:HEADER_SIZE]


def detached_header(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def _unpack(layout: str, stream: IO[bytes]) -> Any:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]


def _value(stream: IO[bytes]) -> Any:
    kind = _unpack("B", stream)
    if kind in (_TRUE, _FALSE):
        return kind == _TRUE
    if kind == _SYMBOL:
        return stream.read(_unpack(">H", stream))
    if kind == _TUPLE:
        return tuple(_value(stream) for _ in range(_unpack(">I", stream)))
    return _unpack(_NUMBERS[kind], stream)


def _parse(data: bytes) -> Header:
    stream, fields = io.BytesIO(data), {}
    while _unpack("B", stream) in (_PAIR, _DICT) and _unpack("B", stream) == _PAIR:
        key = _value(stream)
        fields[key] = _value(stream)
    seconds, fraction = fields[b"rx_time"]
    encoding = Encoding(np.dtype(COMPONENTS[fields[b"type"]]), bool(fields[b"cplx"]))
    header = Header(
        int(fields[b"strt"]),
        int(fields[b"bytes"]),
        float(fields[b"rx_rate"]),
        int(seconds),
        float(fraction),
        encoding,
        int(fields[b"size"]),
    )
    if header.length < HEADER_SIZE or header.data_size < 0 or header.item_size % encoding.size:
        raise ValueError
    return header


def _headers(path: Path, inline: bool) -> Iterator[Header]:
    position, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while position == 0 or position + HEADER_SIZE <= size:
            file.seek(position)
            try:
                header = _parse(file.read(HEADER_SIZE))
            except (KeyError, TypeError, ValueError, OverflowError, struct.error):
                raise ValueError(
                    f"{path}: the File Meta Sink header at byte {position:,} is damaged"
                ) from None
            position += header.length
            # A sink that was never closed leaves 0 as the size of its last segment.
            if inline and not header.data_size and position < size:
                file.seek(position)
                if not starts_with_header(file.read(HEADER_SIZE)):
                    header = header._replace(data_size=size - position)
            position += header.data_size if inline else 0
            yield header


def read_file_meta(path: Path, inline: bool) -> Track:
    source, size = path if inline else detached_header(path), path.stat().st_size
    headers = _headers(source, inline)
    first = next(headers)
    track = file_track(path, first.encoding, first.item_size // first.encoding.size, first.rate)
    track.files.append(source)
    position, header, after_gap = 0, first, False
    while True:
        position += header.length if inline else 0
        following = next(headers, None)
        stated = header.data_size if following or header.data_size else max(size - position, 0)
        present = min(stated, max(size - position, 0))
        track.add(position, present, after_gap)
        if present < stated:
            warn(f"{path} is cut short: {stated - present:,} bytes of its last segment are missing")
        if present < stated or following is None:
            return track
        position, last, header = position + stated, header, following
        if (header.encoding, header.item_size) != (first.encoding, first.item_size) or (
            header.rate != first.rate and any(s.frames for s in track.segments)
        ):
            raise ValueError(
                f"{path} changes its sample type or rate part way; record each part by itself"
            )
        if header.rate != first.rate:  # a radio's first tags replace the sink's own guess
            first = header
            track = replace(track, sample_rate=header.rate)
        elapsed = header.seconds - last.seconds + header.fraction - last.fraction
        after_gap = is_time_jump(elapsed, stated // track.frame_size, first.rate)
