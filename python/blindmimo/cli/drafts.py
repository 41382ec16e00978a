"""Where an output's bytes are until it is saved: a hidden file, or on their way to a device."""

import os
import secrets
import shutil
import stat
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from io import RawIOBase
from pathlib import Path
from typing import IO, Any, cast

STANDARD_OUTPUT = Path("/dev/stdout")
ACL = "system.posix_acl_access"


def _copy_access(old: Path, descriptor: int) -> None:
    """Nobody may gain by it, even where the owner or the group cannot be kept."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode = status.st_mode & 0o777
    if os.fstat(descriptor).st_gid != status.st_gid:
        mode &= stat.S_IRWXU | 0o011 * (mode >> 3 & mode & 0o7)  # what both had
    elif hasattr(os, "setxattr"):
        with suppress(OSError):  # the folder may have handed one down
            os.removexattr(descriptor, ACL)
        with suppress(OSError):
            os.setxattr(descriptor, ACL, os.getxattr(old, ACL))
    with suppress(PermissionError):  # FAT has no modes
        os.fchmod(descriptor, mode)


class FileDraft:
    """A hidden file, beside the first of the `names` that it may get."""

    def __init__(self, names: list[Path]) -> None:
        self._names = names
        self._path = names[0].resolve().parent / f".blindmimo-{secrets.token_hex(6)}.tmp"
        mode = 0o666
        for old in filter(Path.is_file, names):
            mode &= old.stat().st_mode & stat.S_IRWXU
        # Also at exit, so that there is no moment at which an interrupt could leave it behind.
        self._remove = weakref.finalize(self, self._unlink, self._path)
        self.file: IO[bytes] = os.fdopen(
            os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode), "r+b"
        )

    @staticmethod
    def _unlink(path: Path) -> None:
        with suppress(OSError):
            path.unlink()

    def complete(self, path: Path) -> None:
        """All that may fail for lack of room."""
        self.file.flush()
        if old := next(filter(Path.is_file, [path, *self._names]), None):
            _copy_access(old, self.file.fileno())
        os.fsync(self.file.fileno())

    def save(self, path: Path) -> None:
        shutil.move(self._path, path.resolve())

    def close(self) -> None:
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self.file.close()
        self._remove()


class _Device(RawIOBase):
    """Reports its first failure to `failed`, and drops all that follows."""

    def __init__(self, path: Path, failed: Callable[[OSError], None]) -> None:
        self._failed, self._works = failed, True
        # Opening it afresh would truncate a file that the shell appends to.
        self._file = (
            os.fdopen(os.dup(1), "wb", 0) if path == STANDARD_OUTPUT else path.open("wb", 0)
        )

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while self._works and rest:
                rest = rest[os.write(self._file.fileno(), rest) :]
        except OSError as error:
            self._works = False
            self._failed(error)
        return len(data)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


class DeviceDraft:
    """For a pipe or a device, which gets the bytes as they come if `live`, and else at the end."""

    def __init__(self, path: Path, live: bool, failed: Callable[[OSError], None]) -> None:
        self.live, self._failed = live, failed
        self.file = cast(IO[bytes], _Device(path, failed) if live else tempfile.TemporaryFile())  # noqa: SIM115

    def save(self, path: Path) -> None:
        if not self.live:
            self.file.seek(0)
            with _Device(path, self._failed) as device:
                shutil.copyfileobj(self.file, device)

    def close(self) -> None:
        with suppress(OSError):
            self.file.close()
