"""NumPy's .npz, a zip file of .npy arrays."""

import math
from functools import partial
from pathlib import Path

from .arrays import array_tracks, npy_header
from .folders import Archive
from .track import Track

SUFFIX = ".npy"
DOMINANT = 4  # an array this many times the size of any other is taken for the samples


def read_npz(path: Path, n_rx: int | None, variable: str | None) -> list[Track]:
    archive, headers = Archive(path), {}
    for member in (name for name in archive.members if name.endswith(SUFFIX)):
        with archive.open(member) as file:
            headers[member.removesuffix(SUFFIX)] = npy_header(file, f"{path}: {member}")
    sizes = {name: math.prod(h.shape) for name, h in headers.items() if len(h.shape) <= 2}
    listing = ", ".join(f"{name} {header.shape}" for name, header in headers.items()) or "nothing"
    largest = max(sizes.values(), default=0)
    chosen = [name for name, size in sizes.items() if DOMINANT * size > largest]
    if variable is not None:
        chosen = variable.replace(",", " ").split() or [variable]
    elif len(chosen) != 1:
        raise ValueError(
            f"{path} holds {listing}: name the samples with --variable NAME, "
            "or --variable NAME,NAME if each antenna has its own"
        )
    tracks = []
    for name in chosen:
        if name not in headers:
            raise ValueError(f"{path} has no array named {name!r}; it holds {listing}")
        if chosen.count(name) > 1:
            raise ValueError(f"--variable names {name} twice; give each antenna's array once")
        shape, by_columns, dtype, offset = headers[name]
        span = range(offset, archive.members[name + SUFFIX][0])
        opener, each = partial(archive.open, name + SUFFIX), n_rx and max(n_rx // len(chosen), 1)
        tracks += array_tracks(path, opener, span, dtype, shape, by_columns, each)
    return tracks
