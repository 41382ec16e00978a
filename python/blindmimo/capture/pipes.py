"""Live captures, and raw samples from standard input or from FIFOs."""

import os
import select
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .. import checks
from ..warning import warn
from . import raw
from .format_check import WINDOW_BYTES, check_format, window_spans
from .headers import HEAD_SIZE, header_kind
from .heimdall import has_header
from .heimdall_frames import HEADER_SIZE, SYNC_WORD, find_word
from .recording import CHUNK_SAMPLES, Capture
from .track import USE_FORMAT, Track

STANDARD_INPUT = Path("-")
READ_AHEAD = 1 << 24  # samples of all antennas together
MOST_LEAD = 1 << 26  # bytes by which one antenna's pipe may run ahead of another's
MOST_STRAY = 1 << 27  # bytes that are searched for a Heimdall frame
READ_SIZE = 1 << 20
FIRST_BYTES = 1 << 12  # that must arrive before the format is checked
MOST_CHECKS = 256
POLL_MILLISECONDS = 100


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


def pipe_name(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def pipe_file(path: Path) -> Path:
    return Path("/dev/stdin") if path == STANDARD_INPUT else path


def refuse_header(name: str, data: bytearray) -> None:
    if kind := header_kind(bytes(data[:HEAD_SIZE])):
        start = "text" if kind == "text" else f"a {kind} header"
        raise ValueError(
            f"{name} begins with {start}, but only raw samples can be piped; "
            "save it as a file, and name that"
        )


def open_pipe(path: Path) -> IO[bytes]:
    if path != STANDARD_INPUT:
        # A blocking open would wait for the writer, which may be waiting at another FIFO.
        return os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0)
    if os.isatty(0):
        raise ValueError("standard input is a terminal; pipe the samples into it")
    return os.fdopen(os.dup(0), "rb", 0)


class _Pipe:
    """One source, and the bytes from it that have not been used yet."""

    def __init__(self, path: Path, form: str | None, channels: int) -> None:
        self.track = Track(
            pipe_name(path),
            lambda: open_pipe(path),
            [pipe_file(path)],
            raw.raw_encoding(path, form),
            channels,
            format_fix=USE_FORMAT,
        )
        self.file, self.buffer, self.ended = self.track.open(), bytearray(), False
        self._checks_left, self._received = MOST_CHECKS, 0

    @property
    def frames(self) -> int:
        return len(self.buffer) // self.track.frame_size

    def receive(self) -> None:
        data = self.file.read(READ_SIZE)  # None if there is nothing yet
        self.ended = data == b""
        self.buffer += data or b""
        if data and self._received < MOST_STRAY:
            self._received += len(data)
            self._refuse_frames(len(data))

    def _refuse_frames(self, new: int) -> None:
        """The pipe may have begun in the middle of one."""
        size = len(self.buffer)
        found = find_word(self.buffer, SYNC_WORD, max(size - new - HEADER_SIZE, 0), size)
        if (found and found[1]) or (self._received == size and has_header(bytes(self.buffer[:4]))):
            raise ValueError(
                f"{self.track.name} carries Heimdall frames, and not raw samples; leave --format "
                "out, and name it alone, as - or as a FIFO that ends in .iqf"
            )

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


class Piece(NamedTuple):
    samples: np.ndarray
    after_gap: bool = False
    frequency: float | None = None  # in Hz


class LiveSource(ABC):
    """Holds the samples that have arrived and have not been taken.

    Attributes:
        failure: why it ended, if that was not at a proper end.
    """

    tracks: list[Track]
    failure: Exception | None = None

    @property
    @abstractmethod
    def count(self) -> int:
        """The samples that it holds of each antenna."""

    @property
    @abstractmethod
    def ended(self) -> bool:
        """Whether no more will come."""

    @abstractmethod
    def receive(self, most: int, wait: bool) -> bool:
        """Whether anything came. It waits for `POLL_MILLISECONDS` at most."""

    @abstractmethod
    def samples(self, start: int, count: int) -> np.ndarray: ...

    @abstractmethod
    def take(self, most: int) -> Piece:
        """The first samples, up to a gap."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def reconnect(self) -> None:  # noqa: B027
        """After `close`, goes on if that is possible. It does not wait."""

    def check_start(self) -> None:  # noqa: B027
        """Called before any samples are used."""

    def check_end(self) -> None:  # noqa: B027
        """Called when all have been taken."""

    def gather(self, least: int, most: int) -> int:
        """Waits for `least` samples, or the end; gets up to `most` if they are ready."""
        while self.count < most and not self.ended:
            if not self.receive(most, wait=self.count < least) and self.count >= least:
                break
        return min(self.count, most)


class RawPipes(LiveSource):
    """Raw samples, with the same number of antennas in each pipe."""

    def __init__(self, paths: list[Path], form: str | None, channels: int) -> None:
        if len({path.resolve() for path in paths}) < len(paths):
            raise ValueError("a pipe is named twice; give each antenna's pipe once")
        self._pipes = [_Pipe(path, form, channels) for path in paths]
        self.tracks = [pipe.track for pipe in self._pipes]
        self._stopped = self._checked = False

    @property
    def count(self) -> int:
        return min(pipe.frames for pipe in self._pipes)

    @property
    def ended(self) -> bool:
        count = self.count
        return self._stopped or any(pipe.ended and pipe.frames == count for pipe in self._pipes)

    def stop(self) -> None:
        self._stopped = True

    def receive(self, most: int, wait: bool) -> bool:
        # A pipe that is ahead is read too, as its writer may also feed the others.
        hungry = {
            pipe.file.fileno(): pipe
            for pipe in self._pipes
            if not pipe.ended and len(pipe.buffer) < most * pipe.track.frame_size + MOST_LEAD
        }
        poll = select.poll()
        for descriptor in hungry:
            poll.register(descriptor, select.POLLIN)
        ready = poll.poll(POLL_MILLISECONDS if wait else 0)
        for descriptor, _ in ready:
            hungry[descriptor].receive()
        return bool(ready)

    def check_start(self) -> None:
        if self._checked:
            return
        self._checked, size = True, min(pipe.track.frame_size for pipe in self._pipes)
        if not self.gather(-(-FIRST_BYTES // size), WINDOW_BYTES // size):
            empty = min(self._pipes, key=lambda pipe: pipe.frames)
            raise ValueError(f"{empty.track.name} ended without any samples")
        for pipe in self._pipes:
            refuse_header(pipe.track.name, pipe.buffer)
            pipe.check_format()

    def samples(self, start: int, count: int) -> np.ndarray:
        return np.ascontiguousarray(np.vstack([pipe.samples(start, count) for pipe in self._pipes]))

    def take(self, most: int) -> Piece:
        samples = self.samples(0, most)
        for pipe in self._pipes:
            pipe.check_format()
            del pipe.buffer[: most * pipe.track.frame_size]
        return Piece(samples)

    def check_end(self) -> None:
        for pipe in self._pipes:
            if pipe.buffer and not self._stopped:
                cause = "the antennas differ in length" if pipe.frames else "a sample is cut short"
                warn(f"{cause}; ignoring the last {len(pipe.buffer):,} bytes of {pipe.track.name}")

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.file.close()


class PipeCapture(Capture):
    """A live capture, which can be played once.

    Its `length` and `gaps` are those of what `chunks` has given so far. Until `chunks` is called,
    `read` can look ahead at the first `READ_AHEAD` samples.
    """

    def __init__(self, source: LiveSource) -> None:
        self.source = source
        self._describe(source.tracks)
        self.length, self.gaps = 0, []

    def stop(self) -> None:
        """Ends the capture with what has arrived. A signal handler may call it."""
        self.source.stop()

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """Waits for the samples, and keeps them for `chunks`."""
        limit, source = READ_AHEAD // self.n_rx, self.source
        start = checks.whole_number("start", start, 0)
        end = limit + 1 if count is None else start + checks.whole_number("count", count, 0)
        source.check_start()
        if self.length or (arrived := source.gather(*[min(end, limit + 1)] * 2)) > limit:
            raise ValueError(
                f"only the first {limit:,} samples of a pipe can be read ahead, and only "
                "before chunks(), which gives them all"
            )
        return source.samples(start, max(arrived - start, 0))

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """The samples as they come. An empty piece marks each gap, and the end.

        Raises:
            OSError: after the end, if a radio stalled, closed, or sent what cannot be read.
        """
        return (chunk for chunk in self.polled_chunks() if chunk)

    def polled_chunks(self) -> Iterator[tuple[np.ndarray, bool] | None]:
        """As `chunks`, with None whenever a short wait has brought no samples."""
        source, most = self.source, CHUNK_SAMPLES // self.n_rx
        source.check_start()
        while source.count or not source.ended:
            if not source.count:
                source.receive(most, wait=True)
            if not source.count:
                yield None
                continue
            piece = source.take(source.gather(0, most))
            if piece.after_gap:
                self.gaps.append(self.length)
                yield source.samples(0, 0), True
            self._note_tuning(self.length, piece.frequency)
            self.length += piece.samples.shape[1]
            yield piece.samples, False
        source.check_end()
        yield source.samples(0, 0), True
        self.raise_failure()

    def raise_failure(self) -> None:
        """If the samples that were asked for ran into one."""
        if self.source.failure:
            raise self.source.failure

    def close(self) -> None:
        self.source.close()
