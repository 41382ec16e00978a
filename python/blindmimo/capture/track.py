"""Samples as they lie in a file. Each format's reader describes its files as tracks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import checks
from ..warning import warn

MAX_SEGMENTS = 1 << 20
USE_FORMAT = "use --format {}"


@dataclass(frozen=True)
class Encoding:
    """One sample: a number of `component`, or I and then Q."""

    component: np.dtype
    is_complex: bool
    packed: bool = False  # 24-bit integers in three bytes
    bits: int | None = None  # of an integer's full scale, if it does not fill its word

    @property
    def name(self) -> str:
        """As in SigMF, but without "_le"."""
        bits = 24 if self.packed else 8 * self.component.itemsize
        order = "_be" if self.component.str.startswith(">") else ""
        return f"{'c' if self.is_complex else 'r'}{self.component.kind}{bits}{order}"

    @property
    def size(self) -> int:
        return (3 if self.packed else self.component.itemsize) * (2 if self.is_complex else 1)

    @property
    def is_integer(self) -> bool:
        return self.component.kind in "iu"

    def decode(self, data: bytes) -> np.ndarray:
        """As single precision. An integer's full scale becomes 1."""
        if self.packed:
            widened = np.zeros((len(data) // 3, 4), np.uint8)
            widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data = widened.tobytes()
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.frombuffer(data, self.component).astype(np.float32)
        if self.is_integer:
            half = 2.0 ** ((self.bits or 8 * self.component.itemsize) - 1)
            if self.component.kind == "u":
                values -= half - 0.5
            values *= 1 / half
        return values.view(np.complex64) if self.is_complex else values


@dataclass(frozen=True)
class Segment:
    """A run of frames, each of which holds one sample of every channel."""

    offset: int  # in bytes
    frames: int
    after_gap: bool = False
    lost: int = 0  # frames in that gap, if the file tells
    frequency: float | None = None  # in Hz, from here on, if the file tells


@dataclass
class Track:
    """Interleaved channels of one file."""

    name: str
    open: Callable[[], IO[bytes]]
    files: list[Path]
    encoding: Encoding
    channels: int
    segments: list[Segment] = field(default_factory=list)
    sample_rate: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # what `blindmimo simulate` noted
    center_frequency: float | None = None
    start_time: float | None = None  # of the first sample, in seconds since 1970
    time_resolution: float = 0  # to which the recorder rounded that time, in seconds
    first_index: int | None = None  # the radio's own count at that sample
    # Where a person stated the sample type, and may be wrong: how to state another, "{}".
    format_fix: str = ""

    def __post_init__(self) -> None:
        self.channels = checks.whole_number(
            f"{self.name}: the channel count", self.channels, 1, checks.MAX_ANTENNAS
        )
        if self.sample_rate is not None:
            self.sample_rate = checks.number(
                f"{self.name}: the sample rate", self.sample_rate, 1e-6, 1e13
            )

    @property
    def frame_size(self) -> int:
        return self.encoding.size * self.channels

    def add(
        self,
        offset: int,
        size: int,
        after_gap: bool = False,
        lost: int = 0,
        frequency: float | None = None,
    ) -> "Track":
        """Appends the whole frames in `size` bytes."""
        frames, spare = divmod(size, self.frame_size)
        if spare:
            warn(f"{self.name}: the last sample is cut short; ignoring its {spare} bytes")
        if len(self.segments) == MAX_SEGMENTS:
            raise ValueError(f"{self.name} has more segments than the limit of {MAX_SEGMENTS:,}")
        self.segments.append(Segment(offset, frames, after_gap, lost, frequency))
        return self


def file_track(
    path: Path, encoding: Encoding, channels: int, sample_rate: float | None = None
) -> Track:
    return Track(
        str(path), lambda: path.open("rb"), [path], encoding, channels, sample_rate=sample_rate
    )
