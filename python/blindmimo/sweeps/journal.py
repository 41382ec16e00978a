"""The resume file: finished tasks, one line each."""

import fcntl
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..version import __version__
from .tasks import CODE, Tally, Task


def _entry(line: bytes) -> tuple[str, str, Tally] | None:
    """The release, the task's key and its counts."""
    try:
        version, key, counts = json.loads(line)
        return (version, key, Tally(*map(int, counts))) if key.startswith('{"point"') else None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def _is_journal(start: bytes) -> bool:
    """Of which even the first line may have been cut off."""
    first = start.removeprefix(b"\n").partition(b"\n")[0]
    return not start or bool(_entry(first)) or (start.startswith(b'\n["') and b'"{\\"p' in first)


class Journal:
    """It holds its file from entering to leaving, and refuses one that is not a sweep's."""

    def __init__(self, path: Path) -> None:
        self.path, self.tallies = path, dict[str, Tally]()
        self._lines: dict[bytes, str] = {}  # that were there, with their keys less any code

    def __enter__(self) -> "Journal":
        advice = "choose another name with -o"
        foreign = ValueError(f"{self.path} is not a sweep's resume file; move it, or {advice}")
        if self.path.is_symlink() or (self.path.exists() and not self.path.is_file()):
            raise foreign
        self._was_empty = self.path.exists() and not self.path.stat().st_size
        self._file = self.path.open("a+b", buffering=0)
        try:
            if not self._lock():
                raise ValueError(f"another sweep is using {self.path}; wait for it, or {advice}")
            self._file.seek(0)
            if not _is_journal(start := self._file.read(1 << 16)):
                raise foreign
            for line in (start + self._file.read()).splitlines():
                if entry := _entry(line):
                    version, key, tally = entry
                    self._lines[line] = key.partition(CODE)[0]
                    if version == __version__:  # another release may decode differently
                        self.tallies[key] = tally
        except BaseException:
            self._file.close()
            raise
        return self

    def _lock(self) -> bool:
        """The sweep that had it may have removed it since it was opened."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            pass  # some network file systems have no locks
        return self._is_at_path()

    def _is_at_path(self) -> bool:
        return self.path.exists() and os.path.samestat(
            os.fstat(self._file.fileno()), self.path.stat()
        )

    def add(self, task: Task, tally: Tally) -> None:
        self._file.write(b"\n" + json.dumps([__version__, task.key, tally]).encode())
        self.tallies[task.key] = tally

    def finish(self, tasks: Iterable[Task]) -> bool:
        """Forgets those. Returns whether the file stays, for another sweep's unfinished work."""
        keys = {task.key.partition(CODE)[0] for task in tasks}
        others = [line for line, key in self._lines.items() if key not in keys]
        self._file.truncate(0)
        self._file.write(b"".join(b"\n" + line for line in others))
        return bool(others)

    def __exit__(self, *_: Any) -> None:
        with self._file:
            if not self._was_empty and self._is_at_path() and not self.path.stat().st_size:
                self.path.unlink()
