"""Takes Heimdall's frames from a pipe or a TCP server as they come, in a thread."""

import select
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from . import raw
from .heimdall import SUFFIX, has_header
from .heimdall_frames import Header, Stray, next_frame, read_header, stray
from .pipes import (
    MOST_STRAY,
    POLL_MILLISECONDS,
    READ_SIZE,
    open_pipe,
    pipe_file,
    pipe_name,
    refuse_header,
)

PORTS = (8091, 5000)  # of Heimdall 2, and of Heimdall 1
CONNECT_SECONDS = 5.0
LISTEN_SECONDS = 0.5  # in which Heimdall 2 would have sent something unasked
STALL_SECONDS = 10.0  # beyond the time that a frame lasts
LONGEST_FRAME_SECONDS = 60.0
LEAVE_SECONDS = 1.0
SEARCH_SECONDS = 5.0  # for which a pipe of unknown format may flow without a header
SERVER_BACKLOG, PIPE_BACKLOG = 1 << 27, 1 << 24  # bytes


class BadStream(ConnectionError, ValueError):
    """What a live source sends cannot be read any further. What came before is sound."""


class Frame(NamedTuple):
    header: Header
    rows: np.ndarray  # each antenna's bytes


class Overflow:
    """Frames were dropped here, as the backlog was full."""


class End(NamedTuple):
    failure: Exception | None


Event = Frame | Stray | Overflow | End


class Feed:
    """The thread goes on reading while the samples are decoded, so that a radio need not wait.

    Attributes:
        stopped: set it to end the feed with what has arrived.
        files: those that it reads.
    """

    def __init__(self, name: str, files: list[Path], backlog: int) -> None:
        self.name, self.files, self.stopped = name, files, False
        self._backlog, self._buffer = backlog, bytearray()
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._queued = self._taken = 0  # bytes; each is written by one thread
        self._thread = threading.Thread(target=self._run, name="heimdall", daemon=True)
        self._thread.start()

    def _read(self) -> None:
        """Queues frames until the end, or until it is stopped."""
        raise NotImplementedError

    def _release(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        try:
            self._read()
            self._events.put(End(None))
        except Exception as error:
            self._events.put(End(error))
        finally:
            self._release()

    def _cut(self, start: int, header: Header) -> Frame:
        """Takes the frame, and what is before it, out of the buffer."""
        buffer, end = self._buffer, start + header.frame_size
        if 2 * end > len(buffer):  # the shorter side is copied, as a frame can be 40 MB
            self._buffer = buffer[end:]
        else:
            buffer = buffer[:end]
            del self._buffer[:end]
        rows = np.frombuffer(buffer, np.uint8)[start + header.size : end]
        return Frame(header, rows.reshape(header.channels, header.row_size))

    def _put(self, frame: Frame) -> None:
        self._queued += frame.header.frame_size
        self._events.put(frame)

    def _wait_for_room(self) -> None:
        while self._queued - self._taken > self._backlog and not self.stopped:
            time.sleep(0.002)

    def get(self, wait: bool) -> Event | None:
        try:
            event = self._events.get(wait, POLL_MILLISECONDS / 1000)
        except Empty:
            return None
        if isinstance(event, Frame):
            self._taken += event.header.frame_size
        return event

    def close(self) -> None:
        self.stopped = True
        if threading.current_thread() is not self._thread:  # a collection can run in any thread
            self._thread.join(2 * LEAVE_SECONDS)


def _is_readable(file: IO[bytes] | socket.socket, seconds: float | None = None) -> bool:
    poll = select.poll()
    poll.register(file, select.POLLIN)
    return bool(poll.poll(POLL_MILLISECONDS if seconds is None else 1000 * seconds))


class PipeFeed(Feed):
    """A pipe may begin or end anywhere in a frame."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, open_pipe(path)
        self._has_frames = path.suffix.lower() == SUFFIX
        super().__init__(pipe_name(path), [pipe_file(path)], PIPE_BACKLOG)

    def _read(self) -> None:
        start, began, ended = 0, 0.0, False
        while not (ended or self.stopped):
            if not _is_readable(self._file) or (data := self._file.read(READ_SIZE)) is None:
                continue
            self._buffer += data
            began, ended = began or time.monotonic(), not data
            self._has_frames |= has_header(bytes(self._buffer[:4]))
            while True:
                start, header = next_frame(self._buffer, start, ended)
                if not header:
                    break
                self._skip(start)
                self._put(self._cut(start, header))
                start, self._has_frames = 0, True
            is_searching = len(self._buffer) - start < 4  # and not waiting for a frame's rest
            if is_searching and not self._has_frames:
                refuse_header(self.name, self._buffer)
                if ended or start > MOST_STRAY or time.monotonic() > began + SEARCH_SECONDS:
                    raw.raw_encoding(self._path, None)  # which asks for --format
            if start > MOST_STRAY:
                raise BadStream(f"{self.name} has no Heimdall frame in {MOST_STRAY:,} bytes")
            self._wait_for_room()
        if ended:
            self._skip(len(self._buffer))

    def _skip(self, end: int) -> None:
        if skipped := stray(self._buffer, 0, end):
            self._events.put(skipped)

    def _release(self) -> None:
        self._file.close()


def server_address(url: str) -> tuple[str, int | None]:
    with suppress(ValueError):
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
        if parts.hostname and parts.port != 0 and not extras:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port
    raise ValueError(f"{url} is no address of the form kraken://HOST or kraken://HOST:PORT")


class ServerFeed(Feed):
    """Heimdall 1 sends a frame each time that it is asked. Heimdall 2 sends all of them unasked."""

    def __init__(self, url: str) -> None:
        self._host, port = server_address(url)
        self._ports = (port,) if port else PORTS
        self._socket: socket.socket | None = None
        self._is_asked = False  # for a frame that has not all come
        super().__init__(url, [], SERVER_BACKLOG)

    def _connect(self) -> socket.socket:
        causes = []
        for port in self._ports:
            try:
                return socket.create_connection((self._host, port), CONNECT_SECONDS)
            except OSError as error:
                causes.append(f"port {port}: {error.strerror or error}")
        raise ConnectionError(
            f"cannot connect to {self.name} ({'; '.join(causes)}); check the address, that "
            "Heimdall runs, and that Heimdall 1 has out_data_iface_type = eth"
        )

    def _ask(self, server: socket.socket, command: bytes) -> None:
        self._is_asked = True
        with suppress(OSError):  # reading tells of it, after what had already come
            server.sendall(command)

    def _receive(self, server: socket.socket) -> None:
        try:
            data = server.recv(READ_SIZE)
        except OSError as error:
            raise ConnectionError(
                f"the connection to {self.name} broke ({error.strerror or error}); "
                "check Heimdall and the network"
            ) from None
        if not data:
            where = " in the middle of a frame" if self._buffer else ""
            raise ConnectionError(f"{self.name} closed the connection{where}; check Heimdall's log")
        self._buffer += data

    def _whole_frame(self) -> Header | None:
        try:
            header = read_header(self._buffer)
        except ValueError as error:
            raise BadStream(
                f"{self.name} sent something that is no Heimdall header: {error}; "
                "check that this is Heimdall's data port"
            ) from None
        return header if header and len(self._buffer) >= header.frame_size else None

    def _next(self, server: socket.socket, patience: float) -> Frame | None:
        """None if it is stopped."""
        deadline = time.monotonic() + patience
        while not (header := self._whole_frame()):
            if self.stopped:
                return None
            if _is_readable(server):
                self._receive(server)
                deadline = time.monotonic() + patience
            elif time.monotonic() > deadline:
                hint = ", and that no other program is its client" if self._is_asked else ""
                raise TimeoutError(
                    f"{self.name} has stalled: nothing came for {patience:.3g} s; "
                    f"check that Heimdall still runs{hint}"
                )
        self._is_asked = False
        return self._cut(0, header)

    def _read(self) -> None:
        self._socket = server = self._connect()
        if not _is_readable(server, LISTEN_SECONDS):
            self._ask(server, b"streaming")
        longest, is_dropping = 0.0, False
        while frame := self._next(server, STALL_SECONDS + longest):
            header = frame.header
            if header.sample_rate:
                lasts = min(header.length / header.sample_rate, LONGEST_FRAME_SECONDS)
                longest = max(longest, lasts)
            if header.number is not None:
                self._put(frame)
                self._wait_for_room()  # the numbers will show what the server drops meanwhile
                if self.stopped:
                    with suppress(OSError):
                        server.sendall(b"q")
                    return
                self._ask(server, b"IQDownload")
            # Heimdall 2 would drop packets with no mark, so it is never kept waiting. Dropping
            # until half the backlog is free leaves stretches that are long enough to decode.
            elif self._queued - self._taken > self._backlog // (2 if is_dropping else 1):
                if not is_dropping:
                    self._events.put(Overflow())
                is_dropping = True
            else:
                self._put(frame)
                is_dropping = False

    def _release(self) -> None:
        if not (server := self._socket):
            return
        # Heimdall 1 does not guard against SIGPIPE, so it is left to finish its frame.
        with server, suppress(OSError):
            deadline = time.monotonic() + LEAVE_SECONDS
            while self._is_asked and self.stopped and time.monotonic() < deadline:
                if self._whole_frame():
                    server.sendall(b"q")
                    break
                if _is_readable(server):
                    self._receive(server)
