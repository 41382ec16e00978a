"""What GNU Radio's File Meta Sink writes: segments, each with a serialised PMT dictionary.

The headers are parsed here so that these files open without GNU Radio.
"""

import io
import re
import struct
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..warning import warn
from .clock import RxClock, Time, is_time_jump, seconds_between
from .track import MAX_SEGMENTS, USE_FORMAT, Encoding, Track, file_track

HEADER_SIZE = 149
LONGEST_EXTRA = 1 << 12  # bytes of the extra dictionary in which rx_freq is looked for
DEFAULT_SEGMENT = 1_000_000  # items
EARLIEST_DATE = 10**9  # seconds; a smaller rx_time counts from when its own radio was started
RX_FREQ = re.compile(rb"[\x07\x09]\x07\x02\x00\x07rx_freq\x04(.{8})", re.DOTALL)
COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
_TRUE, _FALSE, _SYMBOL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}


class Header(NamedTuple):
    length: int  # with the extra dictionary that follows
    data_size: int
    rate: float
    time: Time
    encoding: Encoding
    item_size: int
    frequency: float | None = None
    has_other_tags: bool = False

    @property
    def items(self) -> int:
        return self.data_size // self.item_size


def has_header(head: bytes) -> bool:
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
        (int(seconds), float(fraction)),
        encoding,
        int(fields[b"size"]),
    )
    if header.length < HEADER_SIZE or header.data_size < 0 or header.item_size < 1:
        raise ValueError
    if header.item_size % encoding.size:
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
            extra = file.read(min(header.length - HEADER_SIZE, LONGEST_EXTRA))
            if found := RX_FREQ.search(extra):
                header = header._replace(
                    frequency=struct.unpack(">d", found[1])[0],
                    has_other_tags=len(extra) > len(found[0]) + 1,
                )
            position += header.length
            # A sink that was never closed leaves 0 as the size of its last segment.
            if inline and not header.data_size and position < size:
                file.seek(position)
                if not has_header(file.read(HEADER_SIZE)):
                    header = header._replace(data_size=size - position)
            position += header.data_size if inline else 0
            yield header


def _true_rate(path: Path, headers: list[Header]) -> float:
    """The sink leaves Relative Rate Change out of the rate that it writes, unless a tag sets it.

    It does use it to advance the time after each full segment.
    """
    stated, full = headers[0].rate, max(header.items for header in headers)
    steps = [seconds_between(a.time, b.time) for a, b in pairwise(headers) if a.items == full]
    steps = [step for step in steps if 0 < step < 1e9]
    if not full or not steps or any(not is_time_jump(step, full, stated) for step in steps):
        return stated
    ((rate, count),) = Counter(float(f"{full / step:.9g}") for step in steps).most_common(1)
    own_clock = headers[0].time == (0, 0.0)
    ratio = max(rate / stated, stated / rate)
    is_simple = ratio < 1e6 and abs(ratio / Fraction(ratio).limit_denominator(16) - 1) < 1e-7
    if full == DEFAULT_SEGMENT and (own_clock or is_simple or count > 1):
        return rate
    if count > 1 and own_clock:
        return rate
    if count > 1 or (own_clock and is_simple):  # equal losses at equal intervals look the same
        warn(
            f"{path}: its times advance at {rate:,.9g} Hz, not {stated:,.9g} Hz; taking that for "
            "a Relative Rate Change, and not for lost samples"
        )
        return rate
    return stated


def _encoding(header: Header, wanted: Encoding | None) -> Encoding:
    """The header cannot say that integers are unsigned, and GRC marks them all as real."""
    own, width = header.encoding, header.encoding.component.itemsize
    if wanted is None or width == 1:  # bytes may hold anything
        return wanted or own
    fits = (wanted.component.itemsize, wanted.is_integer) == (width, own.is_integer)
    return wanted if fits else own


def _is_restart(last: Header, header: Header) -> bool:
    """A source with no clock marks an overflow by sending rx_rate and rx_freq again.

    The header keeps every tag so far, so this can be told only while there has been no other.
    """
    return header.time == last.time and header.frequency is not None and not header.has_other_tags


def read_file_meta(path: Path, inline: bool, wanted: Encoding | None, n_rx: int | None) -> Track:
    source, size = path if inline else detached_header(path), path.stat().st_size
    headers = list(islice(_headers(source, inline), MAX_SEGMENTS + 1))
    # A radio's first tags replace the sink's own guess.
    lead = next((index for index, header in enumerate(headers) if header.data_size), -1)
    first, encoding = headers[lead], _encoding(headers[lead], wanted)
    if len({(h.encoding, h.item_size, h.rate) for h in headers[lead:]}) > 1:
        raise ValueError(
            f"{path} changes its sample type or rate part way; record each part by itself"
        )
    # Without vectors, the items may still be I and Q, or antennas, in turn.
    channels = first.item_size // encoding.size if first.item_size > encoding.size else n_rx or 1
    track = file_track(path, encoding, channels, first.rate)
    if track.frame_size % first.item_size or any(
        header.data_size % track.frame_size for header in headers[:-1]
    ):
        raise ValueError(
            f"{path} has items of {first.item_size} bytes, in segments that do not divide into "
            f"{channels} antennas of {encoding.name}; check --format and --rx"
        )
    item_rate = _true_rate(path, headers[lead:])
    track.sample_rate = item_rate * first.item_size / track.frame_size
    track.center_frequency, track.format_fix = first.frequency, USE_FORMAT
    if first.time[0] > EARLIEST_DATE:
        track.start_time = sum(first.time)
    track.files.append(source)
    clock, position, items = RxClock(0, headers[0].time), 0, 0
    for index, header in enumerate(headers):
        position += header.length if inline else 0
        left = max(size - position, 0)
        stated = header.data_size or (left if index == len(headers) - 1 else 0)
        after_gap = clock.jumps(items, header.time, [item_rate])
        if index and _is_restart(headers[index - 1], header):
            after_gap = True
        track.add(position, min(stated, left), after_gap, frequency=header.frequency)
        if left < stated:
            warn(f"{path} is cut short: {stated - left:,} bytes of its last segment are missing")
            break
        position, items = position + stated, items + header.items
    return track
