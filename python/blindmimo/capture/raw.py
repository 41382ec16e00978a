"""Files of bare samples, whose type only their name or the user can tell."""

import re
from pathlib import Path

import numpy as np

from .track import USE_FORMAT, Encoding, Track, file_track

_COMPONENTS = ("f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8")
FORMATS = {
    encoding.name: encoding
    for order in "<>"
    for is_complex in (True, False)
    for name in _COMPONENTS
    for encoding in [Encoding(np.dtype(f"{order}{name[0]}{int(name[1:]) // 8}"), is_complex)]
}
FORMATS_HELP = (
    "cf32, ci16, ci8, cu8 or the like: c (I/Q) or r (real), "
    f"then one of {', '.join(_COMPONENTS)}, then _be if big-endian"
)
ALIASES = {
    **dict.fromkeys(["cfile", "fc32", "32fc"], "cf32"),
    **dict.fromkeys(["sc32", "cs32", "32sc"], "ci32"),
    **dict.fromkeys(["sc16", "cs16", "16sc"], "ci16"),
    **dict.fromkeys(["sc8", "cs8"], "ci8"),
    **dict.fromkeys(["f32", "32f", "float"], "rf32"),
    "fc64": "cf64",
    "uc8": "cu8",
}


def raw_format(name: str) -> str | None:
    """The format that a name or an extension stands for."""
    base, *order = re.split(r"[_-]?([lb]e)$", name.lower().removeprefix("."))
    if (base := ALIASES.get(base, base)) not in FORMATS:
        base, order = ALIASES.get(name.lower().removeprefix("."), ""), []  # "cfile" ends in "le"
    if "be" in order and f"{base}_be" in FORMATS:
        return f"{base}_be"
    return base or None


def raw_encoding(path: Path, form: str | None) -> Encoding:
    if name := raw_format(form or path.suffix):
        return FORMATS[name]
    source = "standard input" if str(path) == "-" else f"the name of {path}"
    raise ValueError(f"{source} does not tell its sample type: add --format with {FORMATS_HELP}")


def read_raw(path: Path, form: str | None, channels: int) -> Track:
    track = file_track(path, raw_encoding(path, form), channels)
    track.format_fix = USE_FORMAT
    return track.add(0, path.stat().st_size)
