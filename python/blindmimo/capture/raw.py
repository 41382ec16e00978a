"""Files of bare samples, whose type only their name or the user can tell."""

from pathlib import Path

import numpy as np

from .track import Encoding, Track, file_track

_COMPONENTS = {"f32": "<f4", "f64": "<f8", "i16": "<i2", "i8": "i1", "u8": "u1"}
FORMATS = {
    kind + name: Encoding(np.dtype(component), kind == "c")
    for kind in "cr"
    for name, component in _COMPONENTS.items()
}
ALIASES = {
    **dict.fromkeys(["cfile", "fc32", "32fc"], "cf32"),
    **dict.fromkeys(["sc16", "cs16", "16sc"], "ci16"),
    **dict.fromkeys(["sc8", "cs8"], "ci8"),
    **dict.fromkeys(["f32", "32f", "float"], "rf32"),
    "fc64": "cf64",
    "uc8": "cu8",
}


def raw_format(name: str) -> str | None:
    """The format that a name or an extension stands for."""
    name = name.lower().removeprefix(".").removesuffix("_le")
    return name if name in FORMATS else ALIASES.get(name)


def read_raw(path: Path, name: str, channels: int) -> Track:
    return file_track(path, FORMATS[name], channels).add(0, path.stat().st_size)
