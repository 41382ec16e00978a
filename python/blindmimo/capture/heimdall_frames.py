"""The frames of a KrakenSDR's Heimdall firmware: a header, then each antenna's samples in turn."""

import re
import struct
from contextlib import suppress
from mmap import mmap
from typing import NamedTuple

import numpy as np

from ..warning import warn
from .track import Encoding

SYNC_WORD, MAGIC = (0x2BF7B95A).to_bytes(4, "little"), b"MCHQ"  # of versions 1 and 2
HEADER_SIZE = 1024  # bytes, in version 1
MAX_CHANNELS = 32  # for which a header has gains
MAX_FRAME = 1 << 28  # bytes
RECORDER_PADDING = 1 << 18  # zeros that Heimdall's own recorder writes after a frame

_HEADER_1 = struct.Struct("<4xI20xI8xQ8xQI4xQII12xI132xI8xI")
_HEADER_2, _TUNER_2 = struct.Struct(">4xIIII8xI"), struct.Struct("<f4x")
_ENCODINGS = {32: Encoding(np.dtype("<f4"), True), 8: Encoding(np.dtype("u1"), True)}
_DATA, _LAST_TYPE = 0, 4
_RATE_2 = 2.4e6  # fixed, and not in the header
_STATE, _CONVERGED, _SEPARATE_TUNERS = 0xFF, 4, 0x400 | 0x800
_EITHER_WORD = re.compile(re.escape(SYNC_WORD) + b"|" + MAGIC)

Bytes = bytes | bytearray | mmap


class Header(NamedTuple):
    size: int  # of the header itself, in bytes
    channels: int
    length: int  # samples of each channel
    encoding: Encoding
    sample_rate: float
    frequency: float
    is_data: bool  # the samples are the antennas', and not the noise source's or a retune's
    is_aligned: bool  # Heimdall has lined the channels up
    is_array: bool = True  # the tuners work as one
    number: int | None = None  # version 2 does not count its frames
    time: int = 0  # by the host's clock

    @property
    def row_size(self) -> int:
        return self.length * self.encoding.size

    @property
    def frame_size(self) -> int:
        return self.size + self.channels * self.row_size


def _check_size(channels: int, length: int, bits: int) -> None:
    if channels > MAX_CHANNELS or (length and not channels):
        raise ValueError(f"it states {channels:,} antennas, and not 1 to {MAX_CHANNELS}")
    if length and bits not in _ENCODINGS:
        raise ValueError(f"it states samples of {bits:,} bits, and not 8 or 32")
    if (size := channels * length * bits // 4) > MAX_FRAME:
        raise ValueError(f"it states {size:,} bytes of samples, past the limit of {MAX_FRAME:,}")


def _version_1(data: Bytes, start: int) -> Header | None:
    if len(data) < start + HEADER_SIZE:
        return None
    kind, channels, frequency, rate, length, time, block, cpi, bits, aligned, noise = (
        _HEADER_1.unpack_from(data, start)
    )
    if kind > _LAST_TYPE:
        raise ValueError(f"it states the unknown frame type {kind:,}")
    _check_size(channels, length, bits)
    return Header(
        HEADER_SIZE,
        channels,
        length,
        _ENCODINGS[bits if length else 32],
        rate,
        frequency,
        is_data=kind == _DATA and not noise,
        # The IQ sync flag is not needed: a blind receiver finds each antenna's gain and phase.
        is_aligned=bool(aligned) or channels == 1,
        number=block if bits == 8 else cpi,  # the stage that makes floats also counts CPIs
        time=time,
    )


def _version_2(data: Bytes, start: int) -> Header | None:
    if len(data) < (tuners := start + _HEADER_2.size):
        return None
    channels, length, state, noise, retuning = _HEADER_2.unpack_from(data, start)
    _check_size(channels, length, 8)
    if len(data) < (end := tuners + channels * _TUNER_2.size):
        return None
    tuned = [frequency for (frequency,) in _TUNER_2.iter_unpack(data[tuners:end])]
    if not tuned or not np.isfinite(tuned).all():
        raise ValueError("it states no frequency")
    return Header(
        end - start,
        channels,
        length,
        _ENCODINGS[8],
        _RATE_2,
        tuned[0],
        is_data=not (noise or retuning),
        is_aligned=state & _STATE == _CONVERGED or channels == 1,
        is_array=channels == 1 or not (state & _SEPARATE_TUNERS or len(set(tuned)) > 1),
    )


def read_header(data: Bytes, start: int = 0) -> Header | None:
    """None if it is not all there. ValueError says why it is no header."""
    word = bytes(data[start : start + 4])
    if SYNC_WORD.startswith(word):
        return _version_1(data, start)
    if MAGIC.startswith(word):
        return _version_2(data, start)
    raise ValueError(f"it begins with {word!r}, and not with a sync word")


def find_word(data: Bytes, word: bytes, start: int, end: int) -> tuple[int, Header | None] | None:
    """The first sync word before `end` that may begin a header, and the header if it is whole."""
    while (start := data.find(word, start, end + len(word) - 1)) >= 0:
        with suppress(ValueError):
            return start, read_header(data, start)
        start += 1
    return None


def next_frame(data: Bytes, start: int, ended: bool) -> tuple[int, Header | None]:
    """The first whole frame from `start` on; or None, and where to look when there is more."""
    while match := _EITHER_WORD.search(data, start):
        word, start = match.group(), match.start()
        try:
            header = read_header(data, start)
        except ValueError:
            start += 1
            continue
        if not header:
            return start, None
        end = start + header.frame_size
        if (spare := len(data) - end) < 0 and not ended:
            return start, None
        if data[end : end + 4] == word or (ended and spare in (0, RECORDER_PADDING)):
            return start, header
        # A frame that was cut short has the next one's header among its samples.
        inner = find_word(data, word, start + 1, end)
        if inner and inner[1]:
            start = inner[0]
        elif spare < 0 or (inner and not ended):
            return start, None
        else:
            return start, header
    return max(start, len(data) - 3), None


class Stray(NamedTuple):
    """Bytes that are part of no whole frame."""

    size: int
    is_frame: bool


def stray(data: Bytes, start: int, end: int) -> Stray | None:
    """None for padding."""
    starts = range(start, end, RECORDER_PADDING)
    pieces = (data[at : min(at + RECORDER_PADDING, end)] for at in starts)
    if all(piece.count(0) == len(piece) for piece in pieces):
        return None
    return Stray(end - start, bool(_EITHER_WORD.match(data, start)))


class Selector:
    """Follows the frames in time: picks those to use, and finds the gaps between them.

    Attributes:
        first: the first frame that was picked.
    """

    def __init__(self, needs_alignment: bool = True) -> None:
        self.first: Header | None = None
        self._needs_alignment = needs_alignment
        self._before: Header | None = None  # the last frame, if it was picked
        self._warned: set[str] = set()

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message)

    def interrupt(self) -> None:
        """Frames may be missing here. Those that have a number tell for themselves."""
        if self._before and self._before.number is None:
            self._before = None

    def skip(self, name: str, skipped: Stray) -> None:
        self.interrupt()
        what = "a frame is cut short or damaged" if skipped.is_frame else "not all of it is frames"
        self.warn_once(
            what, f"{name}: {what}; ignoring {skipped.size:,} bytes, and any more of the kind"
        )

    def pick(self, place: str, header: Header) -> tuple[bool, bool]:
        """Whether to use the frame, and whether a gap comes before it."""
        before, self._before = self._before, None
        if not (header.is_data and header.length):
            return False, False
        if not header.is_array:
            raise ValueError(
                f"{place}: the tuners work separately, and are no array; "
                "put Heimdall in its coherent mode"
            )
        if not header.is_aligned:
            action = "are left out" if self._needs_alignment else "may not decode"
            self.warn_once(
                "unaligned", f"{place}: Heimdall has not aligned the antennas; such frames {action}"
            )
            if self._needs_alignment:
                return False, False
        self.first = first = self.first or header
        if _layout(header) != _layout(first):
            raise ValueError(
                f"{place}: the frames change from {_layout(first)} to {_layout(header)}; "
                "read what follows as a capture of its own"
            )
        if header.frequency != first.frequency:
            self.warn_once(
                "retune",
                f"{place}: the radio is retuned from {first.frequency:,.0f} Hz to "
                f"{header.frequency:,.0f} Hz; each retune is a gap",
            )
        self._before = header
        return True, header is not first and not (before and _follows(before, header))


def _layout(header: Header) -> str:
    return f"{header.channels} antennas of {header.encoding.name} at {header.sample_rate:,.0f} Hz"


def _follows(before: Header, header: Header) -> bool:
    expected = None if before.number is None else (before.number + 1) % (1 << 32)
    return (header.number, header.frequency) == (expected, before.frequency)
