"""The messages that wait for a transmitter."""

from collections import deque
from typing import Any

MOST_PDUS, MOST_BYTES = 100_000, 1 << 28


class PduQueue:
    """Past its limits it drops the oldest, so that a later message shows a receiver the loss.

    Attributes:
        dropped: how many messages, in all.
    """

    def __init__(self) -> None:
        self._messages: deque[tuple[bytes, Any]] = deque()
        self._size = self._missing = self.dropped = 0

    def __len__(self) -> int:
        return len(self._messages)

    def push(self, data: bytes, time: Any) -> None:
        while self._messages and (len(self) >= MOST_PDUS or self._size + len(data) > MOST_BYTES):
            size = len(self._messages.popleft()[0])
            self._size -= size
            self._missing += size
            self.dropped += 1
        self._messages.append((data, time))
        self._size += len(data)

    def pop(self) -> tuple[bytes, Any, int]:
        """The oldest message, its time, and the bytes that were dropped just before it."""
        data, time = self._messages.popleft()
        missing, self._missing = self._missing, 0
        self._size -= len(data)
        return data, time, missing
