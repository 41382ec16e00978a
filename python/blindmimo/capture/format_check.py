"""Tells from the values themselves that samples are read with the wrong sign or byte order."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from warnings import warn

import numpy as np

from ..warning import CaptureWarning
from .track import Encoding, Track

FEWEST_VALUES = 512
WINDOWS, WINDOW_BYTES = 8, 1 << 15


class WrongFormat(CaptureWarning):
    """The samples make sense only in another format."""


def _other_sign(encoding: Encoding) -> Encoding:
    code = encoding.component.str.translate(str.maketrans("iu", "ui"))
    return replace(encoding, component=np.dtype(code))


def _other_order(encoding: Encoding) -> Encoding:
    return replace(encoding, component=encoding.component.newbyteorder())


def _values(data: bytes, encoding: Encoding) -> np.ndarray:
    return replace(encoding, is_complex=False).decode(data)


def _wraps_round(values: np.ndarray) -> bool:
    """With the wrong sign, values near zero land near both ends of the range."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 4:
        return False
    *_, third, second, _ = np.sort(counts)
    if second > 8 * third:  # clipping piles values on just two levels
        return False
    low, high, middle = (
        np.count_nonzero(band)
        for band in (values < -15 / 16, values > 15 / 16, abs(values) < 1 / 16)
    )
    return (
        min(low, high) > len(values) / 200
        and low + high > 10 * middle
        and np.count_nonzero(abs(levels) > 15 / 16) >= 4
    )


def _looks_swapped(values: np.ndarray, swapped: np.ndarray) -> bool:
    """In the wrong order the noisy low byte leads, and spreads the values over the whole range."""
    levels, counts = np.unique(values, return_counts=True)
    kept = ~np.isin(values, levels[np.argsort(counts)[-2:]])  # not the clipped ones, nor silence
    return len(levels) >= 32 and bool(
        values[kept].std() > 0.45 and np.sqrt(np.mean(swapped[kept] ** 2)) < 0.4
    )


def _absurd_share(values: np.ndarray) -> float:
    sizes = np.abs(values)
    return float(np.mean((sizes != 0) & ~((sizes > 1e-15) & (sizes < 1e15))))


def _better_encoding(data: bytes, encoding: Encoding) -> Encoding | None:
    values, swapped = _values(data, encoding), _other_order(encoding)
    if not encoding.is_integer:
        if _absurd_share(values) < 0.3:
            return None
        others = _values(data, swapped)
        return swapped if others.any() and _absurd_share(others) < 0.01 else None
    width = encoding.component.itemsize
    if _wraps_round(values):
        # Unsigned bytes, read as wider integers, wrap round in every byte.
        as_bytes = Encoding(np.dtype("i1"), encoding.is_complex)
        if width > 1 and all(_wraps_round(_values(data[k::width], as_bytes)) for k in range(width)):
            return _other_sign(as_bytes)
        return _other_sign(encoding)
    if width > 1:
        for other in (swapped, _other_sign(swapped)):
            if _looks_swapped(values, _values(data, other)):
                return other
    return None


def check_format(track: Track, windows: Iterable[bytes]) -> bool:
    """Warns if the windows favour another format. False if they tell nothing, as silence does."""
    encoding, size = track.encoding, track.encoding.component.itemsize
    usable = [
        data[: len(data) // size * size] for data in windows if len(data) >= FEWEST_VALUES * size
    ]

    def votes(read_as: Encoding) -> Counter[Encoding]:
        with np.errstate(all="ignore"):
            return Counter(filter(None, (_better_encoding(data, read_as) for data in usable)))

    for better, count in votes(encoding).most_common(1):
        if count > votes(better)[encoding]:
            if better.component.kind != encoding.component.kind:
                look = "unsigned" if better.component.kind == "u" else "signed"
            else:
                look = "big-endian" if better.name.endswith("_be") else "little-endian"
            fix = track.format_fix.format(better.name)
            message = f"{track.name} is read as {encoding.name}, but its samples look {look}: {fix}"
            warn(message, WrongFormat, stacklevel=2)
        return True
    return encoding in votes(_other_order(encoding) if size > 1 else _other_sign(encoding))


def window_spans(frames: int, frame_size: int) -> list[range]:
    """The bytes to look at, spread over `frames`."""
    size, step = frames * frame_size, max(frames // WINDOWS * frame_size, WINDOW_BYTES)
    return [range(start, min(start + WINDOW_BYTES, size)) for start in range(0, size, step)]


def check_track(track: Track) -> None:
    if not track.format_fix:
        return
    longest, windows = max(track.segments, key=lambda segment: segment.frames), []
    with track.open() as file:
        for span in window_spans(longest.frames, track.frame_size):
            file.seek(longest.offset + span.start)
            windows.append(file.read(len(span)))
    check_format(track, windows)
