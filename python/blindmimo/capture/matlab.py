"""MATLAB files. SciPy reads those up to version 7 whole, and h5py streams version 7.3."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .arrays import array_tracks
from .folders import unpacked_limit
from .track import Track

MOST_MAT_SAMPLES = 1 << 26  # of the matrices that are read whole
FLOAT_CLASSES = ("double", "single")
NUMERIC_CLASSES = {*FLOAT_CLASSES, *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
# Of versions 5 to 7.
HEADER_SIZE, MATRIX, COMPRESSED, COMPLEX_FLAG = 128, 14, 15, 0x800
NUMERIC_CLASS_CODES, NUMBER_TYPES = range(6, 16), {*range(1, 8), 9, 12, 13}
HDF5_MAGIC, HDF5_START = b"\x89HDF\r\n\x1a\n", 512
OTHER_KINDS = {
    (b"# Created by Octave", b"# name:"): "Octave's text format",
    (b"Octave-1-",): "Octave's binary format",
    (b"\x1f\x8b",): "a gzip file, as from Octave's save -zip",
    (HDF5_MAGIC,): "plain HDF5, as from Octave's save -hdf5",
}
Listing = list[tuple[str, tuple[int, ...], str]]  # name, shape and class


def has_header(head: bytes) -> bool:
    return head.startswith((b"MATLAB", b"# Created by Octave", b"Octave-1-"))


def _choose(path: Path, listed: Listing, wanted: str | None) -> dict[str, tuple[int, ...]]:
    """The names and shapes of the matrices to read, in order."""
    shapes = {
        name: shape
        for name, shape, kind in listed
        if kind in NUMERIC_CLASSES and math.prod(shape) > 1
    }
    names = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    if not shapes:
        raise ValueError(f"{path} holds no matrix of numbers; save the samples as a plain variable")
    if wanted is None and len(shapes) > 1:
        raise ValueError(
            f"{path} holds several matrices ({names}): add --variable NAME, "
            "or --variable NAME,NAME if each antenna has its own"
        )
    chosen = list(shapes) if wanted is None else wanted.replace(",", " ").split() or [wanted]
    for name in chosen:
        if name not in shapes:
            raise ValueError(f"{path} has no matrix named {name!r}; it has {names}")
        if chosen.count(name) > 1:
            raise ValueError(f"--variable names {name} twice; give each antenna's matrix once")
    return {name: shapes[name] for name in chosen}


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # SciPy and h5py raise many kinds
        raise ValueError(f"{path} is a damaged .mat file ({error}); save it again") from error


def _check_number_types(file: IO[bytes]) -> None:
    """SciPy crashes the process on an uncompressed matrix whose numbers have no known type."""
    head = file.read(HEADER_SIZE)
    order, is_version_4 = "<" if head.endswith(b"IM") else ">", 0 in head[:4]

    def element(start: int) -> tuple[int, int]:
        """Its type, and where the next one begins."""
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # a small one has its size in the same word
            return kind & 0xFFFF, start + 8
        return kind, start + 8 + size + (0 if kind == COMPRESSED else -size % 8)

    position, end = HEADER_SIZE, file.seek(0, io.SEEK_END)
    while not is_version_4 and position + 8 <= end:
        kind, following = element(position)
        if kind == MATRIX and following > position + 8:
            (flags,) = struct.unpack(f"{order}8xI", file.read(12))
            if flags & 0xFF in NUMERIC_CLASS_CODES:
                part = element(element(position + 24)[1])[1]  # past the shape and the name
                for _ in range(2 if flags & COMPLEX_FLAG else 1):
                    kind, part = element(part)
                    if kind not in NUMBER_TYPES:
                        raise ValueError(f"numbers of the unknown type {kind}")
        position = following
    file.seek(0)


def _read_whole(path: Path, n_rx: int | None, variable: str | None) -> list[Track]:
    from scipy.io import loadmat, whosmat

    with _as_damage(path), path.open("rb") as file:
        listed = whosmat(file)
    chosen, classes = _choose(path, listed, variable), {name: kind for name, _, kind in listed}
    if (total := sum(map(math.prod, chosen.values()))) > MOST_MAT_SAMPLES:
        raise ValueError(
            f"{path}: there are {total:,} samples in {', '.join(chosen)}, but this kind of .mat "
            f"file is read whole, so the limit is {MOST_MAT_SAMPLES:,}; save it with -v7.3"
        )
    with _as_damage(path), path.open("rb") as file:
        _check_number_types(file)
        loaded = loadmat(file, variable_names=list(chosen))
        matrices = {name: np.asarray(loaded[name]) for name in chosen}
    tracks = []
    for name, matrix in matrices.items():
        if classes[name] in FLOAT_CLASSES and matrix.dtype.kind in "iu":
            matrix = matrix.astype(np.float32)  # MATLAB stores whole numbers as integers
        data, each = matrix.tobytes("F"), n_rx and max(n_rx // len(chosen), 1)
        opener, span = partial(io.BytesIO, data), range(len(data))
        tracks += array_tracks(path, opener, span, matrix.dtype, matrix.shape, True, each)
    return tracks


class _DatasetBytes(io.RawIOBase):
    """An HDF5 matrix as a file of its bytes. A read is within a row, or of whole rows."""

    def __init__(self, h5py: Any, path: Path, name: str) -> None:
        self._path, self._position, self._file = path, 0, None
        with _as_damage(path):
            self._file = h5py.File(path, "r")
            self._dataset = self._file[name]

    def seek(self, position: int, whence: int = 0) -> int:
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        shape, width = self._dataset.shape, self._dataset.dtype.itemsize
        first, last = (
            np.unravel_index(place // width, shape)
            for place in (self._position, self._position + size - 1)
        )
        self._position += size
        with _as_damage(self._path):
            return self._dataset[
                tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))
            ].tobytes()

    def close(self) -> None:
        if self._file:
            self._file.close()


def _read_hdf5(path: Path, n_rx: int | None, variable: str | None) -> list[Track]:
    try:
        import h5py
    except ImportError as error:
        raise ValueError(
            f"{path} is a MATLAB 7.3 file, which needs h5py: pip install h5py, or sudo apt install "
            "python3-h5py; or save it with the option -v7"
        ) from error

    listed, types = [], {}
    with _as_damage(path), h5py.File(path, "r") as file:
        for name in file:
            # Links and external storage could lead to any other file.
            item = isinstance(file.get(name, getlink=True), h5py.HardLink) and file[name]
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            if "MATLAB_empty" not in item.attrs:  # then it holds only its shape
                kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
                listed.append((name, item.shape[::-1], kind))  # MATLAB stores columns first
                types[name] = item.dtype
    chosen, tracks = _choose(path, listed, variable), []
    for name, shape in chosen.items():
        size, each = math.prod(shape) * types[name].itemsize, n_rx and max(n_rx // len(chosen), 1)
        if size > unpacked_limit(path):
            raise ValueError(f"{path}: {name} claims {size:,} bytes, far more than the file holds")
        opener: Any = partial(_DatasetBytes, h5py, path, name)
        tracks += array_tracks(path, opener, range(size), types[name], shape, True, each)
    return tracks


def read_mat(path: Path, n_rx: int | None, variable: str | None) -> list[Track]:
    with path.open("rb") as file:
        head = file.read(HDF5_START + len(HDF5_MAGIC))
    kinds = [kind for magics, kind in OTHER_KINDS.items() if head.startswith(magics)]
    if head and not head.strip(b" \t\r\n0123456789+-.,eE"):
        kinds.append("text, as from save -ascii")
    if kinds:
        raise ValueError(f"{path} is {kinds[0]}, which is not read; save it with the option -v7")
    return (_read_hdf5 if head[HDF5_START:] == HDF5_MAGIC else _read_whole)(path, n_rx, variable)
