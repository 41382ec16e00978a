"""Where a SigMF recording's files are: a folder, or an archive that is read in place."""

import contextlib
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

MOST_MEMBERS = 1024
MOST_COMPRESSION = 200  # samples hardly compress
DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    gzip.BadGzipFile,
)


def unpacked_limit(path: Path) -> int:
    """The most bytes that a compressed file may claim to hold."""
    return MOST_COMPRESSION * path.stat().st_size + (1 << 26)


def _check_name(name: Any, where: str) -> str:
    if (
        not isinstance(name, str)
        or not name
        or len(name.encode(errors="replace")) > 255
        or not name.isprintable()
    ):
        raise ValueError(f"{where} gives {name!r:.100} as a file name")
    parts = PurePosixPath(name.replace("\\", "/"))
    if parts.is_absolute() or ".." in parts.parts:
        raise ValueError(f"{where} points outside its folder, to {name!r}; put the files together")
    return str(parts)


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root

    def path(self, name: str) -> Path:
        """The file on disk that holds `name`."""
        return self.root / name

    def describe(self, name: str) -> str:
        return str(self.root / name)

    def size(self, name: str) -> int | None:
        return self.path(name).stat().st_size if self.path(name).is_file() else None

    def open(self, name: str) -> IO[bytes]:
        return self.path(name).open("rb")

    def beside(self, referrer: str, name: Any) -> str:
        """The file that `referrer` names, if that stays inside the folder."""
        where = self.describe(referrer)
        target = str(PurePosixPath(referrer).parent / _check_name(name, where))
        if not self.path(target).resolve().is_relative_to(self.root.resolve()):
            raise ValueError(f"{where} points outside its folder, through the link {name!r}")
        return target


class _ModestReads:
    """Stops tarfile from reading a header of whatever size the archive claims."""

    def __init__(self, file: Any, longest: int) -> None:
        self._file, self._longest = file, longest
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self._longest:
            raise tarfile.ReadError("a header claims an absurd size")
        return self._file.read(size)


class Archive(Folder):
    """A tar file, perhaps compressed, or a zip file."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.members: dict[str, tuple[int, Callable[[], Any]]] = {}
        self._room = unpacked_limit(root)
        with root.open("rb") as file:
            magic = file.read(4)
        try:
            self._list_zip() if magic.startswith(b"PK\x03\x04") else self._list_tar(magic)
        except (*DAMAGE, NotImplementedError, OverflowError, RecursionError) as error:
            raise ValueError(f"{root} is a damaged archive ({error}); copy it again") from error

    def _add(self, name: str, size: int, opener: Callable[[], Any]) -> None:
        self._room -= size
        if self._room < 0 or size < 0:
            raise ValueError(
                f"{self.root} claims to hold over {MOST_COMPRESSION} times its size; "
                "unpack it yourself if that is so"
            )
        self.members[_check_name(name, str(self.root))] = size, opener

    def _check_count(self, count: int) -> None:
        if count > MOST_MEMBERS:
            raise ValueError(f"{self.root} holds more files than the limit of {MOST_MEMBERS:,}")

    def _list_zip(self) -> None:
        with zipfile.ZipFile(self.root) as archive:
            entries = archive.infolist()
        self._check_count(len(entries))

        def open_member(name: str) -> IO[bytes]:
            try:
                with zipfile.ZipFile(self.root) as archive:
                    return archive.open(name)  # keeps the file open by itself
            except (RuntimeError, OSError) as error:
                raise zipfile.BadZipFile(error) from error

        for entry in entries:
            self._add(entry.filename, entry.file_size, partial(open_member, entry.filename))

    def _list_tar(self, magic: bytes) -> None:
        opener: Any = (
            gzip.open if magic[:2] == b"\x1f\x8b" else lzma.open if magic == b"\xfd7zX" else open
        )

        def open_member(start: int) -> Any:
            return _Shifted(opener(self.root, "rb"), start)

        with opener(self.root, "rb") as file:
            modest: Any = _ModestReads(file, 1 << 16)
            with tarfile.open(fileobj=modest, mode="r:") as archive:
                for count, entry in enumerate(archive, 1):
                    self._check_count(count)
                    if entry.issparse() or not (entry.isfile() or entry.isdir()):
                        raise ValueError(
                            f"{self.root}: {entry.name!r} is a link or a special file, "
                            "which may point outside the archive"
                        )
                    self._add(entry.name, entry.size, partial(open_member, entry.offset_data))

    def path(self, name: str) -> Path:
        return self.root

    def size(self, name: str) -> int | None:
        return self.members[name][0] if name in self.members else None

    def open(self, name: str) -> IO[bytes]:
        return self.members[name][1]()


class _Shifted(contextlib.AbstractContextManager):
    """A file whose positions count from `start`."""

    def __init__(self, file: Any, start: int) -> None:
        self._file, self._start = file, start
        self.read, self.close = file.read, file.close
        file.seek(start)

    def seek(self, position: int) -> None:
        self._file.seek(self._start + position)

    def __exit__(self, *_: object) -> None:
        self.close()
