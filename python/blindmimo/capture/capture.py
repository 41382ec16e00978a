"""Opens a recording, whatever its format, as rows of antennas."""

import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import checks
from . import file_meta, raw, sigmf_reader
from .arrays import read_mat, read_npy
from .folders import DAMAGE
from .track import Track, warn
from .wav import read_wav

WAV_FORMATS = {"wav-iq": True, "wav-real": False}
CHUNK_SAMPLES = 1 << 20  # of all antennas together
PathLike = str | os.PathLike[str]


class _Cursor:
    """Reads frames from a track."""

    def __init__(self, track: Track) -> None:
        self.track = track
        self.starts = [0, *accumulate(segment.frames for segment in track.segments)]
        self._file: IO[bytes] | None = None

    def read(self, start: int, out: np.ndarray) -> None:
        track, done = self.track, 0
        self._file = self._file or track.open()
        while done < out.shape[1]:
            index = bisect_right(self.starts, start + done) - 1
            skipped, segment = start + done - self.starts[index], track.segments[index]
            count = min(segment.frames - skipped, out.shape[1] - done)
            self._file.seek(segment.offset + skipped * track.frame_size)
            data = self._file.read(count * track.frame_size)
            if len(data) < count * track.frame_size:
                raise ValueError(f"{track.name} ends early: it is damaged, or changed while open")
            out[:, done : done + count] = track.encoding.decode(data).reshape(count, -1).T
            done += count

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None


class Capture:
    """A recording, from `open_capture`.

    Attributes:
        n_rx, length: antennas, and samples of each.
        is_complex: whether the samples are I/Q.
        sample_rate: in Hz, or None if the files do not say.
        gaps: the samples that do not follow on from the one before, as after an overflow.
        files: every file that belongs to it.
    """

    def __init__(self, tracks: list[Track]) -> None:
        self._cursors = [_Cursor(track) for track in tracks]
        self.n_rx = checks.whole_number(
            "the antenna count", sum(track.channels for track in tracks), 1, checks.MAX_ANTENNAS
        )
        if len({track.encoding.is_complex for track in tracks}) > 1:
            raise ValueError("some of the files are real and some complex; give files of one kind")
        self.is_complex = tracks[0].encoding.is_complex
        rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
        if len(rates) > 1:
            raise ValueError(
                f"the files have different sample rates, {rates}; antennas must share one clock"
            )
        self.sample_rate = rates[0] if rates else None
        lengths = [cursor.starts[-1] for cursor in self._cursors]
        self.length = min(lengths)
        if not self.length:
            raise ValueError(f"{tracks[lengths.index(0)].name} holds no samples")
        for track, length in zip(tracks, lengths, strict=True):
            if length > self.length:
                warn(
                    f"the antennas differ in length; ignoring the last {length - self.length:,} "
                    f"samples of {track.name}"
                )
        marked = (
            start
            for c in self._cursors
            for start, segment in zip(c.starts, c.track.segments, strict=False)
            if segment.after_gap
        )
        self.gaps = sorted({start for start in marked if 0 < start < self.length})
        self.files = list(dict.fromkeys(path for track in tracks for path in track.files))
        self._settings = tracks[0].settings

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """(n_rx, count) in single precision, or fewer at the end. An integer's full scale is 1."""
        left = self.length - checks.whole_number("start", start, 0, self.length)
        count = left if count is None else min(checks.whole_number("count", count, 0), left)
        samples, row = (
            np.empty((self.n_rx, count), np.complex64 if self.is_complex else np.float32),
            0,
        )
        for cursor in self._cursors:
            try:
                cursor.read(start, samples[row : row + cursor.track.channels])
            except DAMAGE as error:
                raise ValueError(
                    f"{cursor.track.name} is in a damaged archive ({error})"
                ) from error
            row += cursor.track.channels
        return samples

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """All the samples in pieces, each with whether a gap or the end follows it."""
        size = CHUNK_SAMPLES // self.n_rx
        for first, end in pairwise([0, *self.gaps, self.length]):
            for start in range(first, end, size):
                yield self.read(start, min(size, end - start)), start + size >= end

    def close(self) -> None:
        for cursor in self._cursors:
            cursor.close()

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()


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
        head = file.read(file_meta.HEADER_SIZE)
    # What a file says of itself counts for more than its name.
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, channels)
    if head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE":
        return [read_wav(path, WAV_FORMATS.get(form or ""))]
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return read_mat(path, channels, variable)
    if (inline := file_meta.starts_with_header(head)) or file_meta.detached_header(path).is_file():
        return [file_meta.read_file_meta(path, inline)]
    if path.suffix.lower() in (".npy", ".npz", ".wav"):
        raise ValueError(
            f"{path} is no .npy or WAV file that can be read; save one array with numpy.save, "
            "or plain WAV"
        )
    if name := raw.raw_format(form or path.suffix):
        return [raw.read_raw(path, name, channels or 1)]
    raise ValueError(
        f"the name of {path} does not tell its sample type: "
        f"add --format with one of {', '.join(raw.FORMATS)}"
    )


def open_capture(
    paths: PathLike | Sequence[PathLike],
    format: str | None = None,
    *,
    n_rx: int | None = None,
    variable: str | None = None,
) -> Capture:
    """Opens SigMF, raw, File Meta Sink, .npy, .mat or WAV files. Nothing is ever unpickled.

    Args:
        paths: one file, or several whose channels are the antennas in turn.
        format: for raw files whose extension does not tell, such as "cf32", "ci16" or "cu8";
            for WAV, "wav-iq" or "wav-real".
        n_rx: the antennas in all; needed if a raw file interleaves several.
        variable: which matrix of a .mat file.

    Warns:
        CaptureWarning: a cut sample, unequal lengths or a wrong checksum.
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
    try:
        groups = [_read_tracks(name, format, each, variable) for name in names]
    except DAMAGE as error:
        raise ValueError(f"an archive is damaged ({error}); copy it again") from error
    # A pattern such as take.* names both files of a SigMF recording.
    distinct = {tuple(path.resolve() for path in group[0].files): group for group in groups}
    if len(distinct) < len(groups) and not all(map(sigmf_reader.locate, names)):
        raise ValueError("a file is named twice; give each antenna's file once")
    capture = Capture([track for group in distinct.values() for track in group])
    if n_rx not in (None, capture.n_rx):
        raise ValueError(f"the files hold {capture.n_rx} antennas, not the {n_rx} that were stated")
    return capture
