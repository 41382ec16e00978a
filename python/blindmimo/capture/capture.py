"""Opens a recording, with the reader that each of its files needs."""

import os
from collections.abc import Sequence
from pathlib import Path

from .. import checks
from ..warning import warn
from . import file_meta, matlab, raw, sdriq, sigmf_reader, wav
from .arrays import read_npy
from .folders import DAMAGE
from .format_check import check_track
from .headers import HEAD_SIZE, header_kind
from .npz import read_npz
from .pipes import PipeCapture, is_pipe
from .recording import Capture
from .track import Track

WAV_FORMATS = {"wav-iq": True, "wav-real": False}
KINDS_BY_SUFFIX = {".mat": "MATLAB", ".sdriq": "SDRangel"}  # their headers may not tell
PathLike = str | os.PathLike[str]


def _read_tracks(
    path: Path, form: str | None, channels: int | None, variable: str | None
) -> list[Track]:
    if found := sigmf_reader.locate(path):
        return sigmf_reader.read_sigmf(found)
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}, and no SigMF recording of that name")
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


def _open_files(
    names: list[Path], form: str | None, channels: int | None, variable: str | None
) -> Capture:
    try:
        groups = [_read_tracks(name, form, channels, variable) for name in names]
    except DAMAGE as error:
        raise ValueError(f"an archive is damaged ({error}); copy it again") from error
    # A pattern such as take.* names both files of a SigMF recording.
    distinct = {tuple(path.resolve() for path in group[0].files): group for group in groups}
    if len(distinct) < len(groups) and not all(sigmf_reader.locate(g[0].files[0]) for g in groups):
        raise ValueError("a file is named twice; give each antenna's file once")
    for track, *_ in distinct.values():
        held = track.encoding
        if form and form != held.name and WAV_FORMATS.get(form) != held.is_complex:
            warn(f"{track.name} says that it holds {held.name}, so --format {form} is ignored")
    tracks = [track for group in distinct.values() for track in group]
    capture = Capture(tracks)
    for track in tracks:
        check_track(track)
    return capture


def open_capture(
    paths: PathLike | Sequence[PathLike],
    format: str | None = None,
    *,
    n_rx: int | None = None,
    variable: str | None = None,
) -> Capture:
    """Opens SigMF, raw, File Meta Sink, NumPy, .mat, WAV or .sdriq files. Nothing is unpickled.

    Args:
        paths: one file, or several whose channels are the antennas in turn. Raw samples may
            also come from FIFOs, or from "-", standard input.
        format: for raw files whose extension does not tell, such as "cf32", "ci16" or "cu8";
            for WAV, "wav-iq" or "wav-real".
        n_rx: the antennas in all; needed if a raw file interleaves several.
        variable: which matrix of a .mat or .npz file, or several, as in "y1,y2".

    Warns:
        CaptureWarning: a cut sample, unequal lengths, a wrong checksum, or samples that look
            like another format.
    """
    names = [
        Path(path).expanduser()
        for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]
    checks.whole_number("the number of files", len(names), 1, checks.MAX_ANTENNAS)
    if format is not None:
        format = raw.raw_format(format) or checks.choice(
            "format", format.lower(), [*raw.FORMATS, *WAV_FORMATS]
        )
    each = (
        None
        if n_rx is None
        else max(checks.whole_number("n_rx", n_rx, 1, checks.MAX_ANTENNAS) // len(names), 1)
    )
    capture = (
        PipeCapture(names, format, each or 1)
        if any(map(is_pipe, names))
        else _open_files(names, format, each, variable)
    )
    if n_rx not in (None, capture.n_rx):
        raise ValueError(f"the files hold {capture.n_rx} antennas, not the {n_rx} that were stated")
    return capture
