"""SatDump's ZIQ: a header, a note, then I/Q samples that may be compressed with Zstandard."""

import shlex
import struct
from pathlib import Path

from . import raw
from .track import Track, file_track

HEADER = struct.Struct("<4s?BQQ")  # signature, compressed, bits, rate, the note's length
FORMATS = {8: "ci8", 16: "ci16", 32: "cf32"}


def has_header(head: bytes) -> bool:
    return head.startswith((b"ZIQ_\0", b"ZIQ_\1"))


def read_ziq(path: Path, head: bytes) -> Track:
    _, is_compressed, bits, rate, note = HEADER.unpack_from(head.ljust(HEADER.size, b"\0"))
    start, end = HEADER.size + note, path.stat().st_size
    if bits not in FORMATS or start > end:
        raise ValueError(f"{path} has a damaged SatDump ZIQ header; copy it again")
    if is_compressed:
        raise ValueError(
            f"{path} is a compressed SatDump ZIQ file of {rate:,} samples a second; unpack it "
            f"with: tail -c +{start + 1} {shlex.quote(str(path))} | zstd -d > take.{FORMATS[bits]}"
        )
    return file_track(path, raw.FORMATS[FORMATS[bits]], 1, rate or None).add(start, end - start)
