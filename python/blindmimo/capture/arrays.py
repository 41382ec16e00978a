"""NumPy files, and any other matrix whose shorter axis is the antennas."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from .. import checks
from ..warning import warn
from .track import Encoding, Track


def _antenna_axis(name: str, shape: tuple[int, ...], n_rx: int | None) -> int:
    if n_rx is not None and n_rx in shape:
        return shape.index(n_rx)
    if shape[0] == shape[1] != 1:
        raise ValueError(
            f"{name} is square, {shape}, so its antennas could be either axis; "
            f"add --rx {shape[0]} to take the rows"
        )
    if min(shape) > checks.MAX_ANTENNAS:
        raise ValueError(
            f"{name} has the shape {shape}, but the limit is {checks.MAX_ANTENNAS} antennas"
        )
    return shape.index(min(shape))


def array_tracks(
    path: Path,
    opener: Callable[[], IO[bytes]],
    span: range,
    dtype: np.dtype,
    shape: tuple[int, ...],
    by_columns: bool,
    n_rx: int | None,
) -> list[Track]:
    """`span` is where the array's bytes lie."""
    component, is_complex = np.zeros(0, dtype).real.dtype, dtype.kind == "c"
    if dtype.names and dtype == np.dtype([("real", dtype[0]), ("imag", dtype[0])]):
        component, is_complex = dtype[0], True
    if component.kind not in "iuf" or component.itemsize > 8:
        raise ValueError(f"{path} holds {dtype}, not samples; save a real or complex array")
    long_axes = tuple(size for size in shape if size != 1)
    if len(long_axes) > 2 or min(shape, default=0) < 1:
        raise ValueError(
            f"{path} has the shape {shape}; save (antennas, samples) or (samples, antennas)"
        )
    shape = (1, 1, *long_axes)[-2:]
    axis = _antenna_axis(str(path), shape, n_rx)
    antennas, size = shape[axis], math.prod(shape) * dtype.itemsize
    track = Track(str(path), opener, [path], Encoding(component, is_complex), antennas)
    interleaved = antennas == 1 or (axis == 0) == by_columns
    if size > len(span):
        problem = f"{path} is cut short: {size - len(span):,} of its {size:,} bytes are missing"
        if size - len(span) > len(span) / (1 if interleaved else antennas):
            raise ValueError(f"{problem}; copy or save it again")
        warn(problem)
    span = span[:size]
    if interleaved:
        return [track.add(span.start, len(span))]
    rows = [span[row * size // antennas :][: size // antennas] for row in range(antennas)]
    return [replace(track, channels=1, segments=[]).add(row.start, len(row)) for row in rows]


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype
    offset: int  # of the array's bytes


def npy_header(file: IO[bytes], name: str) -> NpyHeader:
    head = io.BytesIO(file.read(1 << 14))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read_header = (
                npy.read_array_header_1_0
                if npy.read_magic(head)[0] == 1
                else npy.read_array_header_2_0
            )
            shape, by_columns, dtype = read_header(head)
    except Exception as error:  # NumPy lets its tokenizer's errors through
        raise ValueError(
            f"{name} has a damaged .npy header; write it again with numpy.save"
        ) from error
    return NpyHeader(shape, by_columns, dtype, head.tell())


def read_npy(path: Path, n_rx: int | None) -> list[Track]:
    with path.open("rb") as file:
        shape, by_columns, dtype, offset = npy_header(file, str(path))
    span = range(offset, path.stat().st_size)
    return array_tracks(path, lambda: path.open("rb"), span, dtype, shape, by_columns, n_rx)
