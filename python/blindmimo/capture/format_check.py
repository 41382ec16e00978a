"""Tells from the values themselves that samples are read in the wrong format."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate
from typing import IO
from warnings import warn

import numpy as np

from ..warning import CaptureWarning
from .track import USE_FORMAT, Encoding, Track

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


def _look_like_pairs(windows: list[bytes], track: Track) -> bool:
    """In oversampled I/Q, a value is more like the next but one than like the next.

    Off centre, the pairs instead turn steadily, and favour no direction as real values would.
    """
    sums, size = np.zeros(6, complex), 2 * track.frame_size
    for data in (data for data in windows if len(data) >= 4 * size):
        values = np.nan_to_num(_values(data[: len(data) // size * size], track.encoding))
        pairs = values.astype(float).reshape(-1, 2, track.channels)
        z = pairs[:, 0] + 1j * pairs[:, 1]
        z -= z.mean(axis=0)
        sums[:3] += [np.vdot(z[: len(z) - lag], z[lag:]) for lag in range(3)]
        sums[3:] += [np.sum(z * z), np.sum(z[:-1] * z[1:]), np.sum(abs(z) ** 4)]
    if not (power := sums[0].real):
        return False
    _, near, far, square, product, _ = sums / power
    chance = 4 * np.sqrt(sums[5].real) / power  # four standard deviations
    neighbours = (square.imag + product.imag - near.imag) / 2  # I with its Q, and Q with the next I
    centred = near.real - abs(neighbours) - chance
    off_centre = abs(near.imag) - 2 * (abs(square) + abs(product)) - chance
    # Real symbols with one echo reach a half, and have no likeness beyond it.
    return centred > (0.15 if abs(far) > 0.05 + chance else 0.5) or off_centre > 0.15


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
    # Only a warning, as the samples are read all the same. SatDump's .f32 is I/Q.
    if track.format_fix == USE_FORMAT and not encoding.is_complex:
        with np.errstate(all="ignore"):
            if _look_like_pairs(usable, track):
                warn(
                    f"{track.name} is read as real, {encoding.name}, but its samples look like I/Q "
                    f"pairs: use --format {replace(encoding, is_complex=True).name}, "
                    "or --rx if they are real antennas in turn",
                    CaptureWarning,
                    stacklevel=2,
                )
                return True
    return encoding in votes(_other_order(encoding) if size > 1 else _other_sign(encoding))


def window_spans(frames: int, frame_size: int) -> list[range]:
    """The bytes to look at, spread over `frames`. Each starts at an even frame, as an I does."""
    size, pair = frames * frame_size, 2 * frame_size
    step = -(-max(size // WINDOWS, WINDOW_BYTES) // pair) * pair
    return [range(start, min(start + WINDOW_BYTES, size)) for start in range(0, size, step)]


def _window(file: IO[bytes], track: Track, starts: list[int], span: range) -> bytes:
    """`span` counts the bytes of samples only, so it may take in many short packets."""
    data = bytearray()
    for index in range(bisect_right(starts, span.start) - 1, bisect_right(starts, span.stop - 1)):
        first, end = max(starts[index], span.start), min(starts[index + 1], span.stop)
        file.seek(track.segments[index].offset + first - starts[index])
        data += file.read(end - first)
    return bytes(data)


def check_track(track: Track) -> None:
    if not track.format_fix:
        return
    starts = [0, *accumulate(segment.frames * track.frame_size for segment in track.segments)]
    spans = window_spans(starts[-1] // track.frame_size, track.frame_size)
    with track.open() as file:
        check_format(track, [_window(file, track, starts, span) for span in spans])
