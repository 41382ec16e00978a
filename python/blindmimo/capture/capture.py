"""Opens a recording, with the reader that each of its files needs."""

import os
from collections.abc import Sequence
from pathlib import Path

from .. import checks
from ..warning import warn
from . import raw, sigmf_reader
from .folders import DAMAGE
from .format_check import check_track
from .formats import WAV_FORMATS, read_tracks
from .pipes import PipeCapture, is_pipe
from .recording import Capture

PathLike = str | os.PathLike[str]


def _open_files(
    names: list[Path], form: str | None, channels: int | None, variable: str | None
) -> Capture:
    try:
        groups = [read_tracks(name, form, channels, variable) for name in names]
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
