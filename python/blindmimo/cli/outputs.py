"""Output files that appear whole or not at all, and never replace an input."""

import errno
import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .terminal import say

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
STANDARD_OUTPUT = Path("/dev/stdout")


def _same(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve() or (
        first.exists() and second.exists() and first.samefile(second)
    )


def is_standard_output(path: Path) -> bool:
    # Many programs may share /dev/null.
    return _same(path, STANDARD_OUTPUT) and (path == STANDARD_OUTPUT or not path.is_char_device())


def is_device(path: Path) -> bool:
    return path == STANDARD_OUTPUT or (path.exists() and not path.is_file())


def _open_device(path: Path) -> IO[bytes]:
    # Opening it afresh would truncate a file that the shell appends to.
    return os.fdopen(os.dup(1), "wb") if path == STANDARD_OUTPUT else path.open("wb")


def announce_replacement(*paths: Path) -> None:
    """Call it before the files are written."""
    if existing := [str(path) for path in paths if path.is_file()]:
        say(f"replacing {' and '.join(existing)}")


class Outputs:
    """Files are written under hidden names, and all take their places when the block ends well."""

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[Path, IO[bytes]] = {}
        self._live: set[Path] = set()

    def check(self, path: Path) -> None:
        if any(_same(path, source) for source in self._inputs):
            raise ValueError(f"{path} is an input, and would be replaced; choose another name")
        if any(_same(path, other) for other in self._drafts):
            raise ValueError(f"{path} is named for two outputs; give each its own name")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file")

    def open(self, path: Path, live: bool = False) -> IO[bytes]:
        """With `live`, a pipe or a device gets the data as they are written."""
        self.check(path)
        if live and is_device(path):
            self._drafts[path] = _open_device(path)
            self._live.add(path)
            return self._drafts[path]
        folder = Path(tempfile.gettempdir()) if is_device(path) else path.resolve().parent
        try:
            self._drafts[path] = (folder / f".blindmimo-{secrets.token_hex(6)}.tmp").open("x+b")
        except OSError as error:
            raise ValueError(
                f"cannot write {path}: {error.strerror}; choose another folder"
            ) from error
        return self._drafts[path]

    def rename(self, path: Path, other: Path) -> None:
        self.check(other)
        self._drafts[other] = self._drafts.pop(path)

    def discard(self, path: Path) -> None:
        draft = self._drafts.pop(path)
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            draft.close()
        if path not in self._live:
            Path(draft.name).unlink(missing_ok=True)

    def publish(self, but: Path | None = None) -> None:
        """Puts the files in their places now, so that a later failure cannot lose them."""
        ready = {path: draft for path, draft in self._drafts.items() if path != but}
        for path, draft in ready.items():
            if path in self._live:
                continue
            draft.flush()
            if is_device(path):
                draft.seek(0)
                with _open_device(path) as device:
                    shutil.copyfileobj(draft, device)
            else:
                os.fsync(draft.fileno())
        for path, draft in ready.items():
            if not is_device(path):
                shutil.move(draft.name, path.resolve())
            self.discard(path)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        names = ", ".join(map(str, self._drafts))
        try:
            if error is None:
                self.publish()
        except OSError as failure:
            error = failure
            if failure.errno not in NO_ROOM:
                raise
        finally:
            for path in list(self._drafts):
                self.discard(path)
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise ValueError(
                f"no room to write {names} ({error.strerror}), so that was not written; "
                "free some space"
            ) from error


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
