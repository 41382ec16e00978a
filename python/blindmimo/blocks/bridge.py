"""Two halves that together can do what one Python block cannot: see the input end.

The scheduler stops a block whose input has ended, and it can then put out nothing more. So an
`Intake` does the work and has no outputs, and its `outlet` goes on until all has been sent.
"""

import threading
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from .base import WORK_DONE, Block, Ports
from .buffered import BufferedBlock
from .ports import stack
from .tags import REPORT, Tag

PAUSE = 0.02  # seconds that one half waits for the other before the scheduler has its turn
MOST_WAITING = 1 << 18  # items


class _Handover:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.pieces: deque[tuple[np.ndarray, list[Tag], Iterable[Any]]] = deque()
        self.size = 0
        self.finished: set[str] = set()  # the halves that have run to their end

    def finish(self, half: str) -> None:
        with self.changed:
            self.finished.add(half)
            if len(self.finished) == 2:  # ready for another run
                self.finished.clear()
            self.changed.notify_all()


class _Outlet(BufferedBlock):
    def __init__(self, name: str, outputs: Any, handover: _Handover) -> None:
        super().__init__(name, None, outputs)
        self._handover = handover
        # What a block publishes while it stops comes too late, so reports leave from here.
        self.message_port_register_out(REPORT)

    def step(self, inputs: Ports, outputs: Ports) -> int:
        handover = self._handover
        if not self.has_output():
            with handover.changed:
                handover.changed.wait_for(lambda: handover.pieces or handover.finished, PAUSE)
                if not handover.pieces and handover.finished:
                    return WORK_DONE
                while handover.pieces:
                    items, tags, reports = handover.pieces.popleft()
                    self.put(items, [tag._replace(offset=tag.offset + self.queued) for tag in tags])
                    self.publish(REPORT, reports)
                handover.size = 0
                handover.changed.notify_all()
        return self.send(outputs)

    def stop(self) -> bool:
        if self.ran_to_end():
            self._handover.finish("outlet")
        return True


class Intake(Block):
    """A subclass writes `take` and `flush`, and both may `emit`."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, None)
        self._handover = _Handover()
        self.outlet = _Outlet(f"{name}_outlet", outputs, self._handover)
        self.taken = 0

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        """Works on (ports, count) input, whose first item is at `taken`."""
        raise NotImplementedError

    def flush(self) -> None:
        """Called when the input has ended."""
        raise NotImplementedError

    def emit(
        self, items: np.ndarray, tags: Iterable[Tag] = (), reports: Iterable[Any] = ()
    ) -> None:
        """Tags count from the first of `items`."""
        with self._handover.changed:
            self._handover.pieces.append((items, list(tags), reports))
            self._handover.size += items.shape[1]
            self._handover.changed.notify_all()

    def begin_stream(self) -> None:
        self.taken = 0

    def start(self) -> bool:
        self._handover.finished.discard("intake")
        return super().start()

    def step(self, inputs: Ports, outputs: Ports) -> int:
        handover = self._handover
        with handover.changed:
            has_room = handover.changed.wait_for(lambda: handover.size < MOST_WAITING, PAUSE)
        if handover.finished:
            return WORK_DONE
        if has_room and (count := min(map(len, inputs))):
            self.take(stack(inputs, count), self.read_tags(len(inputs), count, self.taken))
            self.taken += count
            self.consume_each(count)
        return 0

    def stop(self) -> bool:
        if self.ran_to_end():
            if self.error is None and self.nitems_read(0) == 0:
                self.begin_stream()
            if self.error is None and not self._handover.finished:
                self.guarded(self.flush)
            self._handover.finish("intake")
        return True
