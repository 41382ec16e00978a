"""An input that is read at its own pace, and waits in memory for the block that uses it."""

import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from .base import WORK_DONE, Block, Ports
from .bridge import PAUSE
from .buffered import pop_before
from .ports import stack
from .tags import Tag


class InputQueue(Block):
    """Holds about `limit` items: as `convert` gives them, or else as they are, with their tags.

    Attributes:
        abandoned: set it when nothing will `pop` any more.
        has_stopped: for whatever reason.
        has_run_out: its input has ended.
    """

    def __init__(
        self,
        name: str,
        inputs: list[type],
        limit: int,
        convert: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        super().__init__(name, inputs, None)
        self._limit, self._convert = limit, convert
        self._changed = threading.Condition()
        self._pieces: deque[np.ndarray] = deque()
        self._tags: deque[Tag] = deque()
        self._taken = self._popped = 0
        self.abandoned = self.has_stopped = self.has_run_out = False

    def begin_stream(self) -> None:
        with self._changed:
            self._pieces.clear()
            self._tags.clear()
            self._taken = self._popped = 0

    def start(self) -> bool:
        self.has_stopped = self.has_run_out = False
        return super().start()

    def stop(self) -> bool:
        super().stop()
        self.has_stopped, self.has_run_out = True, self.ran_to_end()
        return True

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if self.abandoned:
            return WORK_DONE
        count = min(map(len, inputs))
        with self._changed:
            if self._changed.wait_for(lambda: self._taken - self._popped < self._limit, PAUSE):
                items = stack(inputs, count)
                self._pieces.append(self._convert(items) if self._convert else items)
                if not self._convert:
                    self._tags.extend(self.read_tags(len(inputs), count, self._taken))
                self._taken += count
                self._changed.notify()
                self.consume_each(count)
        return 0

    def pop(self, most: int, run: int, patience: float) -> tuple[np.ndarray, list[Tag]] | None:
        """Up to `most` items of that run and their tags, if any come within `patience` seconds."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._pieces and self.streams >= run, patience):
                return None
            piece = self._pieces.popleft()
            if piece.shape[1] > most:
                self._pieces.appendleft(piece[:, most:])
            self._popped += min(piece.shape[1], most)
            self._changed.notify()
            return piece[:, :most], pop_before(self._tags, self._popped)
