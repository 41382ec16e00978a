"""Picks the reader that a file needs."""

from pathlib import Path

from . import raw, sigmf_reader
from .headers import HEAD_SIZE, Source, format_of
from .track import Track


def read_tracks(
    path: Path, form: str | None, channels: int | None, variable: str | None
) -> list[Track]:
    if found := sigmf_reader.locate(path):
        return sigmf_reader.read_sigmf(found)
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}, and no SigMF recording of that name")
    if not path.is_file():
        raise ValueError(f"{path} is a folder or a device; name the capture's files")
    with path.open("rb") as file:
        source = Source(path, file.read(HEAD_SIZE), form, channels, variable)
    if known := format_of(source):
        return known.read(source)
    if path.suffix.lower() in (".npy", ".npz", ".wav"):
        raise ValueError(
            f"{path} is no .npy or WAV file that can be read; save one array with numpy.save, "
            "or plain WAV"
        )
    return [raw.read_raw(path, form, channels or 1)]
