"""Midas BLUE files, as from X-Midas and REDHAWK: a header of 512 bytes, samples and keywords."""

import math
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from .. import checks
from ..warning import warn
from .track import Encoding, Track, file_track

BLOCK = 512
ORDERS = {b"EEEI": "<", b"IEEE": ">"}
# Detached; the keywords' block and size; the data's offset and size; file type; mode and type.
FIXED = "12xi8xiiddicc"
AXES, AXES_OFFSET = "ddiidd", 256  # x's start, step and unit; a frame's length; y's start and step
COMPONENTS = {b"B": "i1", b"O": "u1", b"I": "i2", b"U": "u2", b"L": "i4", b"V": "u4"}
COMPONENTS |= {b"X": "i8", b"F": "f4", b"D": "f8"}
SECONDS, HERTZ = 1, 3
TIMECODE_OFFSET, EPOCH = 56, -631_152_000  # it counts from 1950
MOST_KEYWORD_BYTES = 1 << 20


def has_header(head: bytes) -> bool:
    return head[:4] == b"BLUE" and head[4:8].isalpha()


def _center_frequency(keywords: bytes, order: str) -> float | None:
    """Each keyword is its length, that of all but its value, its name's, a type, value and name."""
    at = 0
    with suppress(struct.error, ValueError, KeyError):
        while True:
            size, rest, name_size, kind = struct.unpack_from(f"{order}IHBc", keywords, at)
            if not 8 <= rest <= size:
                break
            end = at + 8 + size - rest
            if keywords[end : end + name_size] == b"RF_FREQ":
                value = keywords[at + 8 : end]
                if kind == b"A":
                    frequency = float(value.rstrip(b"\0"))
                else:
                    frequency = float(np.frombuffer(value, order + COMPONENTS[kind], 1)[0])
                return frequency if math.isfinite(frequency) else None
            at += size
    return None


def _axes(path: Path, head: bytes, order: str, framed: bool) -> tuple[int, float, float]:
    """The antennas, the sample rate or 0, and the seconds from the timecode to the first sample."""
    x, step, unit, length, y, frame_step = struct.unpack_from(order + AXES, head, AXES_OFFSET)
    if unit == HERTZ:
        raise ValueError(f"{path} is a Midas BLUE file of spectra; record samples instead")
    # A frame is either the next stretch of one antenna, or one sample of each.
    if not framed or (unit == SECONDS and math.isclose(length * step, frame_step, rel_tol=1e-6)):
        length, frame_step = 1, step
    if not 1 <= length <= checks.MAX_ANTENNAS:
        raise ValueError(
            f"{path} is a Midas BLUE file whose frames of {length:,} are neither antennas nor "
            "continuous in time; save the samples as type 1000"
        )
    is_set = frame_step > 0 and frame_step != 1
    return length, float(f"{1 / frame_step:.13g}") if is_set else 0.0, y if framed else x


def read_blue(path: Path, head: bytes) -> Track:
    damaged = ValueError(f"{path} has a damaged Midas BLUE header; copy it again")
    order, data_order = ORDERS.get(head[4:8]), ORDERS.get(head[8:12])
    if len(head) < BLOCK or not order or not data_order:
        raise damaged
    detached, block, keyword_bytes, start, size, kind, mode, code = struct.unpack_from(
        order + FIXED, head
    )
    if kind // 1000 not in (1, 2) or mode not in b"SC" or code not in COMPONENTS:
        raise ValueError(
            f"{path} is a Midas BLUE file of type {kind} and format "
            f"{(mode + code).decode('latin-1')!r}, which is not read; "
            "save it as type 1000, in a format such as CI or CF"
        )
    data = path.with_suffix(".det") if detached else path
    if not data.is_file():
        raise ValueError(f"{path} is a detached Midas BLUE header; put {data.name} beside it")
    end = data.stat().st_size
    if not ((0 if detached else BLOCK) <= start <= end and 0 <= size < 2**63):
        raise damaged
    start, size = int(start), int(size)
    if keyword_bytes > 0 and not detached and start <= block * BLOCK < end:
        end = block * BLOCK
    if not -BLOCK < size - (end - start) <= 0 or not size:  # the data are padded to a block
        warn(
            f"{path}: its Midas BLUE header gives {size:,} bytes of samples, but there are "
            f"{end - start:,}; reading {min(size or end, end - start):,}"
        )
    antennas, rate, delay = _axes(path, head, order, kind // 1000 == 2)
    encoding = Encoding(np.dtype(data_order + COMPONENTS[code]), mode == b"C")
    track = file_track(data, encoding, antennas, rate or None)
    (timecode,) = struct.unpack_from(f"{order}d", head, TIMECODE_OFFSET)
    if timecode and math.isfinite(timecode + delay):
        track.start_time = EPOCH + timecode + delay
    track.files = list(dict.fromkeys([path, data]))
    with path.open("rb") as file:
        file.seek(max(block, 0) * BLOCK)
        keywords = file.read(min(max(keyword_bytes, 0), MOST_KEYWORD_BYTES))
    track.center_frequency = _center_frequency(keywords, order)
    return track.add(start, min(size or end, end - start))
