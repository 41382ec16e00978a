"""The command's signals and standard streams. It needs only the standard library."""

import errno
import io
import math
import os
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

INTERRUPTED = 130
STREAMS = ("stdin", "stdout", "stderr")
SAME_REQUEST_SECONDS = 0.1  # `timeout` signals its command, and at once the whole group too


def handle_signals(handler: Callable[[int, Any], None] | signal.Handlers) -> None:
    """One that is ignored stays so, as SIGHUP is under nohup."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


class Interrupts:
    """The handler that turns signals into KeyboardInterrupt.

    Attributes:
        stop_input: ends a live input. If it is set, the first signal only calls it.
        raised: whether the run was interrupted.
    """

    def __init__(self) -> None:
        self.stop_input: Callable[[], None] | None = None
        self.raised = self._holding = self._waiting = False
        self._last = -math.inf

    def __call__(self, number: int, _: Any) -> None:
        is_first, now = self._last == -math.inf, time.monotonic()
        # A terminal that closes sends SIGHUP twice: from the shell, and from the kernel.
        if not is_first and (number == signal.SIGHUP or now - self._last < SAME_REQUEST_SECONDS):
            return
        self._last = now
        if is_first and self.stop_input:
            self.stop_input()
        else:
            self._waiting = True
            self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self._waiting and not self._holding:
            self._waiting, self.raised = False, True
            raise KeyboardInterrupt

    @contextmanager
    def held(self) -> Iterator[None]:
        """An interrupt waits for the end of the block, which must not wait for anything."""
        outer, self._holding = self._holding, True
        try:
            yield
        finally:
            self._holding = outer
            self._raise_if_due()


class Messages(io.FileIO):
    """A stream for text, which may fail without ending the run.

    Attributes:
        failure: why text was lost, unless its reader or its terminal had gone.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self.failure: OSError | None = None
        self._is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            if self._is_file or error.errno not in (errno.EPIPE, errno.EIO):
                self.failure = error
            return len(data)


interrupts = Interrupts()
messages: dict[str, Messages] = {}


def refuse_if_closed(path: str | os.PathLike[str]) -> None:
    """For a name of a standard stream, in whose place /dev/null would lose data in silence."""
    for descriptor, name in enumerate(STREAMS):
        names = (f"/dev/{name}", f"/dev/fd/{descriptor}", f"/proc/self/fd/{descriptor}")
        if os.fspath(path) in names and getattr(sys, f"__{name}__") is None:
            stream = ("input", "output", "error")[descriptor]
            raise ValueError(f"standard {stream} is closed; connect it, or name a file")


def _leave(*_: Any) -> None:
    # Libraries that are being imported may swallow an exception, or call it an ImportError.
    with suppress(OSError):
        os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def launch() -> None:
    """Call it before anything slow is imported, or any file is opened."""
    if messages:
        return
    handle_signals(_leave)
    for descriptor in range(len(STREAMS)):
        try:
            os.fstat(descriptor)
        except OSError:  # or the next file would take its place, and get the messages
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    for descriptor, name in enumerate(STREAMS[1:], 1):
        messages[name] = Messages(descriptor)
        encoding = getattr(getattr(sys, name), "encoding", None)
        buffered = io.BufferedWriter(messages[name])
        text = io.TextIOWrapper(buffered, encoding, "backslashreplace", line_buffering=True)
        setattr(sys, name, text)
