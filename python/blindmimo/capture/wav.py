"""WAV files. SciPy's reader cannot stream 24-bit ones, nor those that were cut short."""

import struct
from pathlib import Path

import numpy as np

from .track import Encoding, Track, file_track, warn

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


class AmbiguousChannels(ValueError):
    def __init__(self, path: Path, channels: int) -> None:
        super().__init__(
            f"{path} has {channels} channels, which may be I/Q pairs or real antennas: "
            "add --format wav-iq or --format wav-real"
        )
        self.channels = channels


def _find_chunks(path: Path) -> tuple[bytes, int, int]:
    """The format chunk, and the offset and stated size of the data."""
    description = b""
    with path.open("rb") as file:
        file.seek(12)
        for _ in range(MOST_CHUNKS):
            if len(header := file.read(8)) < 8:
                break
            name, size = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"fmt ":
                description = file.read(min(size, 40))
            elif name == b"data" and len(description) >= 16:
                return description, start, size
            file.seek(start + size + size % 2)
    raise ValueError(f"{path} is a damaged WAV file: it lacks its format or its data")


def read_wav(path: Path, pairs: bool | None) -> Track:
    """`pairs` says whether channels are I and Q of one antenna, or each a real antenna."""
    description, start, size = _find_chunks(path)
    kind, channels, rate, _, frame_size = struct.unpack_from("<HHIIH", description)
    if kind == EXTENSIBLE:
        kind = int.from_bytes(description[24:26], "little")
    width = frame_size / max(channels, 1)
    if (kind, width) not in COMPONENTS:
        raise ValueError(f"{path} is compressed or damaged; save it as a PCM or float WAV file")
    if pairs is None and channels % 2 == 0:
        raise AmbiguousChannels(path, channels)
    if pairs and channels % 2:
        raise ValueError(
            f"{path} has {channels} channels, which cannot be I/Q pairs; use --format wav-real"
        )
    encoding = Encoding(np.dtype(COMPONENTS[kind, int(width)]), bool(pairs), packed=width == 3)
    track = file_track(path, encoding, channels // 2 if pairs else channels, rate or None)
    present = path.stat().st_size - start
    if size in (0, 0xFFFFFFFF):  # a recorder that was still writing, or RF64
        size = present
    elif size > present:
        warn(
            f"{path} is cut short: {size - present:,} of its {size:,} bytes of samples are missing"
        )
    return track.add(start, min(size, present))
