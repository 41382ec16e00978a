"""Opens a recording, with the reader that each of its files needs."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from .. import checks
from ..warning import warn
from . import heimdall, raw, sigmf_reader
from .folders import DAMAGE
from .format_check import check_track
from .formats import read_tracks
from .headers import HEAD_SIZE, header_kind
from .heimdall_feeds import PipeFeed, ServerFeed
from .heimdall_live import HeimdallSource
from .pipes import PipeCapture, RawPipes, is_pipe
from .recording import Capture
from .wav import WAV_FORMATS

PathLike = str | os.PathLike[str]


def kraken_url(name: PathLike) -> str | None:
    """The name as an address, if it is one. A `Path` keeps only one of the two slashes."""
    match = re.fullmatch(r"kraken:/{1,2}(.*)", os.fspath(name), re.IGNORECASE | re.DOTALL)
    return match and f"kraken://{match[1]}"


def as_names(paths: PathLike | Sequence[PathLike]) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _frame_files(path: Path, form: str | None) -> list[Path]:
    """The files of Heimdall frames that a name stands for."""
    if sigmf_reader.locate(path):
        return []
    if not path.is_file():
        return heimdall.frame_files(path)
    with path.open("rb") as file:
        head = file.read(HEAD_SIZE)
    is_named_so = path.suffix.lower() == heimdall.SUFFIX and not form and not header_kind(head)
    return [path] if heimdall.has_header(head) or is_named_so else []


def _open_heimdall(given: list[PathLike], names: list[Path], form: str | None) -> Capture | None:
    """None if the names are of something else. Heimdall's frames hold all the antennas."""
    if urls := list(filter(None, map(kraken_url, given))):
        if len(given) > 1:
            raise ValueError(f"{urls[0]} has all of its antennas; name it alone")
        return PipeCapture(HeimdallSource(ServerFeed(urls[0])))
    if any(map(is_pipe, names)):
        if len(names) > 1 or form or raw.raw_format(names[0].suffix):
            return None
        return PipeCapture(HeimdallSource(PipeFeed(names[0])))
    groups = [_frame_files(name, form) for name in names]
    if not any(groups):
        return None
    if not all(groups):
        other = names[groups.index([])]
        cause = "holds no Heimdall frames" if other.exists() else "does not exist"
        raise ValueError(f"{other} {cause}; files of frames are joined in time, so name only those")
    return Capture(heimdall.read_frames([path for group in groups for path in group]))


def _open_antennas(
    names: list[Path], form: str | None, n_rx: int | None, variable: str | None, align: bool
) -> Capture:
    checks.whole_number("the number of files", len(names), 1, checks.MAX_ANTENNAS)
    channels = n_rx and max(n_rx // len(names), 1)
    if any(map(is_pipe, names)):
        return PipeCapture(RawPipes(names, form, channels or 1))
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
    capture = Capture(tracks, align)
    for track in tracks:
        check_track(track)
    return capture


def open_capture(
    paths: PathLike | Sequence[PathLike],
    format: str | None = None,
    *,
    n_rx: int | None = None,
    variable: str | None = None,
    align: bool = True,
) -> Capture:
    """Opens SigMF, raw, WAV, NumPy, .mat and the other files of docs/formats.md, or a radio.

    Nothing is unpickled.

    Args:
        paths: one file, or several whose channels are the antennas in turn. Raw samples may
            also come from FIFOs, or from "-", standard input. So may a KrakenSDR's frames, whose
            files, or folder, are joined in time; "kraken://HOST[:PORT]" takes them live.
        format: for raw files whose extension does not tell, such as "cf32", "ci16" or "cu8";
            for WAV, "wav-iq" or "wav-real".
        n_rx: the antennas in all; needed if a raw file interleaves several.
        variable: which matrix of a .mat or .npz file, or several, as in "y1,y2".
        align: place several files by their times and sample counts, and undo a lag of up to a
            second between them. If false, they are antennas that start together.

    Warns:
        CaptureWarning: a cut sample, unequal lengths, a wrong checksum, a lag, or samples that
            look like another format.
    """
    given = as_names(paths)
    names = [Path(path).expanduser() for path in given]
    if format is not None:
        format = raw.raw_format(format) or checks.choice(
            "format", format.lower(), [*raw.FORMATS, *WAV_FORMATS]
        )
    if n_rx is not None:
        n_rx = checks.whole_number("n_rx", n_rx, 1, checks.MAX_ANTENNAS)
    if not (capture := _open_heimdall(given, names, format)):
        capture = _open_antennas(names, format, n_rx, variable, bool(align))
    elif format:
        warn(f"Heimdall's frames say what they hold, so --format {format} is ignored")
    if n_rx not in (None, capture.n_rx):
        capture.close()
        holder = "the radio has" if not capture.files else "the files hold"
        raise ValueError(f"{holder} {capture.n_rx} antennas, not the {n_rx} that were stated")
    return capture
