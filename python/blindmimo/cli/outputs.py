"""However a run ends, its outputs are saved whole, or it says why not."""

import errno
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import numpy as np
from numpy.lib import format as npy

from ..capture.recording import Capture
from ..process import interrupts, refuse_if_closed
from ..warning import warn
from .drafts import STANDARD_OUTPUT, DeviceDraft, FileDraft
from .options import FILE
from .terminal import READER_GONE, printable, say, say_error

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# For an option that names an output, where - is standard output.
DESTINATION: dict[str, Any] = {
    "type": FILE,
    "callback": lambda _, __, path: STANDARD_OUTPUT if path == Path("-") else path,
}


def _same(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve() or (
        first.exists() and second.exists() and first.samefile(second)
    )


def is_standard_output(path: Path) -> bool:
    # Many programs may share /dev/null.
    return _same(path, STANDARD_OUTPUT) and (path == STANDARD_OUTPUT or not path.is_char_device())


def is_device(path: Path) -> bool:
    return path == STANDARD_OUTPUT or (path.exists() and not path.is_file())


def _cannot_write(names: str, error: OSError) -> str:
    if error.errno in NO_ROOM:
        return (
            f"no room to write {names} ({error.strerror}), so that was not written; free some space"
        )
    return f"cannot write {names}: {error.strerror}"


def announce_replacement(*paths: Path) -> None:
    """Call it before the files are written."""
    if existing := [str(path) for path in paths if path.is_file()]:
        say(f"replacing {' and '.join(existing)}")


@contextmanager
def reporting() -> Iterator[None]:
    """For drawing a report, which comes after the other outputs are published."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"the report failed ({type(error).__name__}: {error}), but the other outputs are "
            "saved; run `blindmimo doctor`"
        ) from error


class Outputs:
    """All that a command writes. Files take their places together, and never replace an input.

        with capture, Outputs(capture.files) as outputs:
            file = outputs.open(path, live=True)
            for samples, ends in outputs.chunks(capture):
                file.write(...)
            outputs.publish()
            outputs.tell(summary)

    An exception in the block discards what is not yet published, and says so. If the input or a
    device fails, the block goes on, and the error is raised at its end. If a reader leaves, the
    block goes on for as long as there is another output.
    """

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[Path, FileDraft | DeviceDraft] = {}
        self._working = 0  # outputs that were opened and have not failed
        self._failures: list[Exception] = []
        self._has_standard_output = False

    def check(self, path: Path) -> None:
        refuse_if_closed(path)
        if any(_same(path, source) for source in self._inputs):
            raise ValueError(f"{path} is an input, and would be replaced; choose another name")
        if any(_same(path, other) for other in self._drafts):
            raise ValueError(f"{path} is named for two outputs; give each its own name")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file")

    def open(self, path: Path, live: bool = False, other_name: Path | None = None) -> IO[bytes]:
        """With `live`, a pipe or a device gets the data as they are written.

        `other_name` is one that `rename` may give the file.
        """
        names = [path, other_name] if other_name else [path]
        for name in names:
            self.check(name)
        try:
            self._drafts[path] = (
                DeviceDraft(path, live, partial(self._go_on_without, path))
                if is_device(path)
                else FileDraft(names)
            )
        except OSError as error:
            raise ValueError(
                f"cannot write {path}: {error.strerror}; choose another folder"
            ) from error
        self._working += 1
        self._has_standard_output |= is_standard_output(path)
        return self._drafts[path].file

    def _go_on_without(self, path: Path, error: OSError) -> None:
        self._working -= 1
        if not isinstance(error, BrokenPipeError):
            self._failures.append(ValueError(_cannot_write(str(path), error)))
        elif self._working:
            warn(f"nothing reads {path} any more; going on with the other outputs")
        if not self._working:
            raise click.exceptions.Exit(READER_GONE)

    def chunks(self, capture: Capture) -> Iterator[tuple[np.ndarray, bool]]:
        """The capture's. If it fails part way, they end there as at any other end."""
        samples, ends = None, False
        try:
            for samples, ends in capture.chunks():
                yield samples, ends
        except (OSError, ValueError) as error:
            if samples is None:
                raise
            self._failures.append(error)
            if not ends:
                yield samples[:, :0], True

    def rename(self, path: Path, other: Path) -> None:
        self.check(other)
        self._drafts[other] = self._drafts.pop(path)

    def discard(self, path: Path) -> None:
        self._drafts.pop(path).close()

    def publish(self, but: Path | None = None) -> None:
        """Puts the outputs in their places now, so that a later failure cannot lose them."""
        ready = {path: draft for path, draft in self._drafts.items() if path != but}
        files = {path: draft for path, draft in ready.items() if isinstance(draft, FileDraft)}
        with interrupts.held():
            for path, file in files.items():
                file.complete(path)
            for path, file in files.items():
                file.save(path)
                self.discard(path)
        for path, draft in ready.items():  # last, as a reader may keep us waiting
            if path not in files:
                draft.save(path)
                self.discard(path)

    def tell(self, summary: str) -> None:
        """Prints it where it cannot mix with an output."""
        click.echo(printable(summary), err=self._has_standard_output)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        try:
            if error is None:
                self.publish()
        except BaseException as late:
            error = late
        with interrupts.held():
            unsaved = ", ".join(
                str(path)
                for path, draft in self._drafts.items()
                if not (isinstance(draft, DeviceDraft) and draft.live)
            )
            for path in list(self._drafts):
                self.discard(path)
        if isinstance(error, click.exceptions.Exit):  # no output was left to go on for
            error = None if self._failures else error
        elif isinstance(error, OSError) and error.errno in NO_ROOM:
            error = ValueError(_cannot_write(unsaved, error))
        elif unsaved:
            say(f"not written: {unsaved}")
        if errors := [*self._failures, *filter(None, [error])]:
            for earlier in errors[:-1]:
                say_error(earlier)
            raise errors[-1]


class NpyWriter:
    """An array of (rows, count) that grows by columns."""

    def __init__(self, file: IO[bytes], rows: int, dtype: type) -> None:
        self._file, self._rows, self._count = file, rows, 0
        self._dtype: np.dtype = np.dtype(dtype)
        file.write(self._header())

    def _header(self) -> bytes:
        header = io.BytesIO()
        fields = {
            "descr": self._dtype.str,
            "fortran_order": True,
            "shape": (self._rows, self._count),
        }
        npy.write_array_header_1_0(header, fields)
        return header.getvalue()  # padded to 128 bytes, whatever the count

    def write(self, columns: np.ndarray) -> None:
        self._file.write(np.stack(list(columns.astype(self._dtype, copy=False)), axis=1).data)
        self._count += columns.shape[1]

    def finish(self) -> None:
        self._file.seek(0)
        self._file.write(self._header())
