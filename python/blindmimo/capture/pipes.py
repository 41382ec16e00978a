"""Raw samples from standard input or from FIFOs, read as they come."""

import os
import select
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from .. import checks
from ..warning import warn
from . import raw
from .format_check import WINDOW_BYTES, check_format, window_spans
from .headers import HEAD_SIZE, header_kind
from .recording import CHUNK_SAMPLES, Capture
from .track import USE_FORMAT, Track

STANDARD_INPUT = Path("-")
READ_AHEAD = 1 << 24  # samples of all antennas together
MOST_LEAD = 1 << 26  # bytes by which one antenna's pipe may run ahead of another's
READ_SIZE = 1 << 20
FIRST_BYTES = 1 << 12  # that must arrive before the format is checked
MOST_CHECKS = 256
POLL_MILLISECONDS = 100


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


def _open(path: Path) -> IO[bytes]:
    if path != STANDARD_INPUT:
        # A blocking open would wait for the writer, which may be waiting at another FIFO.
        return os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0)
    if os.isatty(0):
        raise ValueError("standard input is a terminal; pipe the samples into it")
    return os.fdopen(os.dup(0), "rb", 0)


class _Pipe:
    """One source, and the bytes from it that have not been used yet."""

    def __init__(self, path: Path, form: str | None, channels: int) -> None:
        is_standard = path == STANDARD_INPUT
        self.track = Track(
            "standard input" if is_standard else str(path),
            lambda: _open(path),
            [Path("/dev/stdin") if is_standard else path],
            raw.raw_encoding(path, form),
            channels,
            format_fix=USE_FORMAT,
        )
        self.file, self.buffer, self.ended = self.track.open(), bytearray(), False
        self._checks_left = MOST_CHECKS

    @property
    def frames(self) -> int:
        return len(self.buffer) // self.track.frame_size

    def receive(self) -> None:
        data = self.file.read(READ_SIZE)  # None if there is nothing yet
        self.ended = data == b""
        self.buffer += data or b""

    def check_start(self) -> None:
        name = self.track.name
        if kind := header_kind(bytes(self.buffer[:HEAD_SIZE])):
            raise ValueError(
                f"{name} begins with a {kind} header, but only raw samples can be piped; "
                "save it as a file, and name that"
            )
        self.check_format()

    def check_format(self) -> None:
        """Until the samples have told, which a silent start does not."""
        if self._checks_left:
            spans = window_spans(self.frames, self.track.frame_size)
            windows = [bytes(self.buffer[span.start : span.stop]) for span in spans]
            self._checks_left = 0 if check_format(self.track, windows) else self._checks_left - 1

    def samples(self, start: int, count: int) -> np.ndarray:
        size = self.track.frame_size
        data = bytes(self.buffer[start * size : (start + count) * size])
        return self.track.encoding.decode(data).reshape(count, self.track.channels).T


class PipeCapture(Capture):
    """A capture that can be played once. Its `length` is what `chunks` has given so far.

    Until `chunks` is called, `read` can look ahead at the first `READ_AHEAD` samples.
    """

    _pipes: Sequence[_Pipe] = ()

    def __init__(self, paths: list[Path], form: str | None, channels: int) -> None:
        if len({path.resolve() for path in paths}) < len(paths):
            raise ValueError("a pipe is named twice; give each antenna's pipe once")
        self._pipes = [_Pipe(path, form, channels) for path in paths]
        self._describe([pipe.track for pipe in self._pipes])
        self.length, self.gaps = 0, []
        self._stopped = self._checked = False

    def stop(self) -> None:
        """Ends the capture with what has arrived. A signal handler may call it."""
        self._stopped = True

    def _receive(self, least: int, most: int) -> int:
        """Waits for `least` frames, or the end; takes up to `most` if they are ready."""
        while (frames := min(pipe.frames for pipe in self._pipes)) < most:
            if self._stopped or any(p.ended and p.frames == frames for p in self._pipes):
                break
            # A pipe that is ahead is read too, as its writer may also feed the others.
            hungry = {
                pipe.file.fileno(): pipe
                for pipe in self._pipes
                if not pipe.ended and len(pipe.buffer) < most * pipe.track.frame_size + MOST_LEAD
            }
            poll = select.poll()
            for descriptor in hungry:
                poll.register(descriptor, select.POLLIN)
            ready = poll.poll(POLL_MILLISECONDS if frames < least else 0)
            if not ready and frames >= least:
                break
            for descriptor, _ in ready:
                hungry[descriptor].receive()
        return min(frames, most)

    def _check_start(self) -> None:
        if self._checked:
            return
        self._checked, size = True, min(pipe.track.frame_size for pipe in self._pipes)
        if not self._receive(-(-FIRST_BYTES // size), WINDOW_BYTES // size):
            empty = min(self._pipes, key=lambda pipe: pipe.frames)
            raise ValueError(f"{empty.track.name} ended without any samples")
        for pipe in self._pipes:
            pipe.check_start()

    def _samples(self, start: int, count: int) -> np.ndarray:
        return np.ascontiguousarray(np.vstack([pipe.samples(start, count) for pipe in self._pipes]))

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """Waits for the samples, and keeps them for `chunks`."""
        limit = READ_AHEAD // self.n_rx
        start = checks.whole_number("start", start, 0)
        end = limit + 1 if count is None else start + checks.whole_number("count", count, 0)
        self._check_start()
        if self.length or (arrived := self._receive(*[min(end, limit + 1)] * 2)) > limit:
            raise ValueError(
                f"only the first {limit:,} samples of a pipe can be read ahead, and only "
                "before chunks(), which gives them all"
            )
        return self._samples(start, max(arrived - start, 0))

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """The samples as they come. The last piece is empty, and marks the end."""
        self._check_start()
        while count := self._receive(1, CHUNK_SAMPLES // self.n_rx):
            samples = self._samples(0, count)
            for pipe in self._pipes:
                pipe.check_format()
                del pipe.buffer[: count * pipe.track.frame_size]
            self.length += count
            yield samples, False
        for pipe in self._pipes:
            if pipe.buffer and not self._stopped:
                cause = "the antennas differ in length" if pipe.frames else "a sample is cut short"
                warn(f"{cause}; ignoring the last {len(pipe.buffer):,} bytes of {pipe.track.name}")
        yield self._samples(0, 0), True

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.file.close()
