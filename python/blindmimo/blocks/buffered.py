"""Bases for blocks whose output does not keep step with their input."""

from collections import deque
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from .base import Block, Ports, log
from .boundaries import Boundaries
from .tags import Tag, TagRun


class BufferedBlock(Block):
    """Takes input only while it has no output waiting, which keeps its memory constant."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, outputs)
        self._waiting: deque[np.ndarray] = deque()
        self._waiting_tags: deque[Tag] = deque()
        self._waiting_runs: list[TagRun] = []
        self.taken = self.queued = self._sent = 0

    def take(self, items: Ports, tags: list[Tag]) -> None:
        """Works on input whose first item is at `taken`, and may `put` output.

        `items` are of one length, and lie in the scheduler's buffers: what is kept must be copied.
        """
        raise NotImplementedError

    def put(self, items: np.ndarray, tags: Iterable[Tag] = ()) -> None:
        """Queues (ports, count) items. Tags count from the first output; `queued` is the next."""
        self.queued += items.shape[1]
        if items.shape[1]:
            self._waiting.append(items)
        self._waiting_tags.extend(sorted(tags, key=attrgetter("offset")))

    def put_run(self, run: TagRun) -> None:
        """Its offset counts as a tag's does in `put`."""
        self._waiting_runs.append(run)

    def has_output(self) -> bool:
        return bool(self._waiting)

    def unsent(self) -> int:
        return self.queued - self._sent if self._waiting else 0

    def held(self) -> str | None:
        return f"{self.unsent():,} items of output" if self.unsent() else None

    def begin_stream(self) -> None:
        self._waiting.clear()
        self._waiting_tags.clear()
        self._waiting_runs.clear()
        self.taken = self.queued = self._sent = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Needing nothing is the only way to be called again once the input has ended.
        return [0 if self._waiting else 1] * ninputs

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if not self._waiting and (count := min(map(len, inputs))):
            self.take(
                [port[:count] for port in inputs], self.read_tags(len(inputs), count, self.taken)
            )
            self.taken += count
            self.consume_each(count)
        return self.send(outputs)

    def send(self, outputs: Ports) -> int:
        if not len(outputs):
            self._waiting.clear()
            self._waiting_tags.clear()
            return 0
        written, room = 0, min(map(len, outputs))
        while self._waiting and written < room:
            items = self._waiting.popleft()
            count = min(items.shape[1], room - written)
            for port, output in enumerate(outputs):
                output[written : written + count] = items[port, :count]
            written += count
            if count < items.shape[1]:
                self._waiting.appendleft(items[:, count:])
        self._send_tags(len(outputs), self._sent + written)
        self._sent += written
        return written

    def _send_tags(self, ports: int, end: int) -> None:
        if tags := pop_before(self._waiting_tags, end):
            self.write_tags(tags, ports, self._sent)
        runs, self._waiting_runs = self._waiting_runs, []
        for run in runs:
            due = len(range(run.offset, end, run.step))
            if due:
                self.write_run(run._replace(values=run.values[:due]), ports, self._sent)
            if rest := run.values[due:]:
                self._waiting_runs.append(
                    TagRun(run.offset + due * run.step, run.step, run.key, rest)
                )


def pop_before(tags: deque[Tag], end: float) -> list[Tag]:
    due = []
    while tags and tags[0].offset < end:
        due.append(tags.popleft())
    return due


class BlockwiseBlock(BufferedBlock):
    """Gathers whole coherence blocks, however the scheduler slices them."""

    def __init__(self, name: str, inputs: Any, outputs: Any, block_len: int, key: str) -> None:
        super().__init__(name, inputs, outputs)
        self.boundaries = Boundaries(block_len, key, self.warn_once)
        self._pieces: list[np.ndarray] = []
        self._tags: deque[Tag] = deque()
        self._start = 0

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        """`blocks` is (count, ports, length), begins at item `start`, and carries `tags`."""
        raise NotImplementedError

    def begin_stream(self) -> None:
        super().begin_stream()
        self.boundaries.clear()
        self._tags.clear()
        self._pieces = []
        self._start = 0

    def pending(self) -> int:
        """The vectors that wait for the rest of their block."""
        return self.taken - self._start

    def held(self) -> str | None:
        parts = [
            f"{self.pending():,} vectors of a block" if self.pending() else None,
            super().held(),
        ]
        return " and ".join(filter(None, parts)) or None

    def end_stream(self) -> None:
        # A Python block cannot see its input end, and by now it can no longer put anything out.
        if self.pending():
            log.warning(
                "%s: the last %d vectors do not fill a block and were not put out; "
                "a %s tag that gives their number would let them through",
                self.alias(),
                self.pending(),
                self.boundaries.key,
            )

    def partial_block(self) -> np.ndarray | None:
        pieces = self._pieces
        return np.concatenate(pieces, axis=1) if pieces else None

    def take(self, items: Ports, tags: list[Tag]) -> None:
        self.boundaries.note(tags)
        self._tags.extend(tags)
        used, shape = 0, items[0].shape[1:]
        for blocks, length in self.boundaries.whole_blocks(self._start, self.taken + len(items[0])):
            # Each item is copied once, to the place where the kernels want it.
            batch, kept = np.empty((blocks, len(items), length, *shape), items[0].dtype), 0
            for piece in self._pieces:
                batch[0, :, kept : kept + piece.shape[1]] = piece
                kept += piece.shape[1]
            second, end = used + length - kept, used + blocks * length - kept
            for port, row in enumerate(items):
                batch[0, port, kept:] = row[used:second]
                batch[1:, port] = row[second:end].reshape(-1, length, *shape)
            start, used, self._pieces = self._start, end, []
            self._start += blocks * length
            self.process(batch, start, pop_before(self._tags, self._start))
        if used < len(items[0]):
            self._pieces.append(np.array([row[used:] for row in items]))
