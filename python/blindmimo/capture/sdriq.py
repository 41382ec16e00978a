"""SDRangel's recordings: a header of 32 bytes, then I/Q samples of 16 or 24 bits."""

import struct
import zlib
from pathlib import Path

import numpy as np

from ..warning import warn
from .track import Encoding, Track, file_track

HEADER = struct.Struct("<IQQIII")  # rate, centre frequency, time, bits, filler, CRC
ENCODINGS = {16: Encoding(np.dtype("<i2"), True), 24: Encoding(np.dtype("<i4"), True, bits=24)}


def has_header(head: bytes) -> bool:
    if len(head) < HEADER.size:
        return False
    *_, bits, _, checksum = HEADER.unpack_from(head)
    return bits in ENCODINGS and checksum == zlib.crc32(head[: HEADER.size - 4])


def read_sdriq(path: Path, head: bytes) -> Track:
    rate, frequency, time, bits, _, _ = HEADER.unpack_from(head.ljust(HEADER.size, b"\0"))
    if bits not in ENCODINGS:
        raise ValueError(
            f"{path} lacks a valid SDRangel header; to read it as raw samples, "
            "rename it and add --format ci16 or ci32"
        )
    if not has_header(head):
        warn(f"{path}: the header fails its CRC, so its sample rate and frequency are ignored")
        rate = frequency = time = 0
    track = file_track(path, ENCODINGS[bits], 1, rate or None)
    track.center_frequency = frequency or None
    # Older versions count whole seconds, which is too coarse to compare files by.
    track.start_time = time / 1000 if time > 10**11 else None
    return track.add(HEADER.size, max(path.stat().st_size - HEADER.size, 0))
