"""Picks the reader that a file needs."""

from pathlib import Path

from . import file_meta, heimdall, matlab, raw, sdriq, sigmf_reader, wav
from .arrays import read_npy
from .headers import HEAD_SIZE, header_kind
from .npz import read_npz
from .track import Track

WAV_FORMATS = {"wav-iq": True, "wav-real": False}
KINDS_BY_SUFFIX = {".mat": "MATLAB", ".sdriq": "SDRangel"}  # their headers may not tell


def read_tracks(
    path: Path, form: str | None, channels: int | None, variable: str | None
) -> list[Track]:
    if found := sigmf_reader.locate(path):
        return sigmf_reader.read_sigmf(found)
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}, and no SigMF recording of that name")
    if frames := heimdall.frame_files(path):
        return heimdall.read_frames(frames)
    if not path.is_file():
        raise ValueError(f"{path} is a folder or a device; name the capture's files")
    with path.open("rb") as file:
        head = file.read(HEAD_SIZE)
    stated = raw.FORMATS.get(form or "")
    # What a file says of itself counts for more than its name.
    match header_kind(head) or KINDS_BY_SUFFIX.get(path.suffix.lower()):
        case "NumPy":
            return read_npy(path, channels)
        case "WAV":
            return [wav.read_wav(path, WAV_FORMATS.get(form or ""), stated)]
        case "MATLAB":
            return matlab.read_mat(path, channels, variable)
        case "SDRangel":
            return [sdriq.read_sdriq(path, head)]
        case "Heimdall":
            return heimdall.read_frames([path])
        case "File Meta Sink":
            return [file_meta.read_file_meta(path, True, stated, channels)]
    if file_meta.detached_header(path).is_file():
        return [file_meta.read_file_meta(path, False, stated, channels)]
    if found := sigmf_reader.describing(path):
        return sigmf_reader.read_sigmf(found)
    if path.suffix.lower() == ".npz" and head.startswith(b"PK"):
        return read_npz(path, channels, variable)
    if path.suffix.lower() in (".npy", ".npz", ".wav"):
        raise ValueError(
            f"{path} is no .npy or WAV file that can be read; save one array with numpy.save, "
            "or plain WAV"
        )
    return [raw.read_raw(path, form, channels or 1)]
