"""Two halves that together can do what one Python block cannot: see the input end.

The scheduler stops a block whose input has ended, and it can then put out nothing more. So an
`Intake` does the work and has no outputs, and its `outlet` goes on until all has been sent.
"""

import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .base import WORK_DONE, Block, Ports
from .buffered import BufferedBlock
from .internals import Waker
from .monitor import STATUS, Monitor, if_watched
from .ports import stack
from .tags import REPORT, Tag, TagRun

PAUSE = 0.02  # seconds that one half waits for the other before the scheduler has its turn
LONG_PAUSE = 0.5  # seconds
REST = 4  # times as long as the work in one pause took, before the next one counts


class _Handover:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.pieces: deque[tuple[np.ndarray, list[Tag], Iterable[TagRun]]] = deque()
        self.messages: deque[tuple[Any, list[Any]]] = deque()  # with their port
        self.size = 0
        self.finished: set[str] = set()  # the halves that have run to their end

    def clear(self) -> None:
        self.pieces.clear()
        self.messages.clear()
        self.size = 0
        self.finished.clear()

    def has_news(self) -> bool:
        return bool(self.pieces or self.messages or self.finished)

    def finish(self, half: str) -> None:
        with self.changed:
            self.finished.add(half)
            if len(self.finished) == 2:  # ready for another run
                self.finished.clear()
            self.changed.notify_all()


class _Outlet(BufferedBlock):
    def __init__(self, name: str, outputs: Any, handover: _Handover, intake: "Intake") -> None:
        super().__init__(name, None, outputs)
        self._handover, self._intake = handover, weakref.proxy(intake)
        self._waker = Waker(self)
        # What a block publishes while it stops comes too late, so messages leave from here.
        for port in intake.message_ports:
            self.message_port_register_out(port)

    def resume(self) -> None:
        """What waits here is still sent."""

    def step(self, inputs: Ports, outputs: Ports) -> int:
        handover = self._handover
        if not self.has_output():
            self._intake.notice_pause()
            with handover.changed:
                handover.changed.wait_for(handover.has_news, PAUSE)
                while handover.messages:
                    self.publish(*handover.messages.popleft())
                if not handover.pieces and (handover.finished or self._intake.error):
                    self.error = self._intake.error  # for the blocks behind to see
                    return WORK_DONE
                while handover.pieces:
                    items, tags, runs = handover.pieces.popleft()
                    for run in runs:
                        self.put_run(run._replace(offset=run.offset + self.queued))
                    self.put(items, [tag._replace(offset=tag.offset + self.queued) for tag in tags])
                handover.size = 0
                handover.changed.notify_all()
        if not self.has_output():
            self._waker.skip_sleep()
        return self.send(outputs)

    def unsent(self) -> int:
        return super().unsent() + self._handover.size

    def is_draining(self) -> bool:
        return self._intake.closed.is_set() and bool(self.unsent() or self._handover.messages)

    def held(self) -> str | None:
        messages = sum(len(some) for _, some in list(self._handover.messages))
        if self.unsent() or messages:
            return f"{self.unsent():,} items and {messages:,} messages of output"
        return None

    def stop(self) -> bool:
        super().stop()
        if self.ran_to_end():
            self._handover.finish("outlet")
        return True


class Intake(Block):
    """A subclass writes `take` and `flush`, and both may `emit`.

    Attributes:
        most_items: that one `take` gets.
        most_waiting: items of output, beyond which it takes no input.
        message_ports: of the outlet, for `announce`.
        monitor: what it tells a Status block, if STATUS is among those ports.
        closed: set when it takes no more input, as the flowgraph is being stopped.
    """

    most_items, most_waiting = 1 << 30, 1 << 18
    message_ports: tuple[Any, ...] = (REPORT,)

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, None)
        self._handover = _Handover()
        self.outlet = _Outlet(f"{name}_outlet", outputs, self._handover, self)
        self.taken, self.monitor = 0, Monitor()
        self._working = threading.RLock()
        self._is_closing, self.closed = False, threading.Event()
        self._pauses: list[tuple[float, bool]] = []  # when each is due, and whether it is long
        self._rested = -math.inf

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        """Works on (ports, count) input, whose first item is at `taken`."""
        raise NotImplementedError

    def flush(self) -> None:
        """Emits all that is held, as the next input, if there is any, will not follow on."""
        raise NotImplementedError

    def end_stream(self) -> None:
        self.prepare()
        if not self._handover.finished:
            self.flush()

    def resume(self) -> None:
        self.flush()

    def pause(self, is_long: bool) -> None:
        """Called when no input has come for `PAUSE`, and again after `LONG_PAUSE`."""

    def notice_pause(self) -> None:
        """For the outlet's thread, as the scheduler does not call a block that has no input."""
        if not self._working.acquire(blocking=False):
            return
        try:
            if self._pauses and time.monotonic() > max(self._pauses[0][0], self._rested):
                began = time.thread_time()
                self.guarded(self.pause, is_long := self._pauses.pop(0)[1])
                self._rested = time.monotonic() + REST * (time.thread_time() - began)
                self._send_status(at_once=is_long)
        finally:
            self._working.release()

    def announce(self, port: Any, messages: list[Any]) -> None:
        with self._handover.changed:
            self._handover.messages.append((port, messages))
            self._handover.changed.notify_all()

    def emit(
        self, items: np.ndarray, tags: Iterable[Tag] = (), runs: Iterable[TagRun] = ()
    ) -> None:
        """Tags count from the first of `items`."""
        with self._handover.changed:
            self._handover.pieces.append((items, list(tags), runs))
            self._handover.size += items.shape[1]
            self._handover.changed.notify_all()

    def begin_stream(self) -> None:
        self.taken, self.monitor = 0, Monitor()

    def if_watched(self, action: Callable[..., None], *arguments: Any) -> None:
        if STATUS in self.message_ports:
            if_watched(self.outlet, self, action, *arguments)

    def _send_status(self, at_once: bool = False) -> None:
        if at_once or self.monitor.is_due:
            self.if_watched(lambda: self.announce(STATUS, [self.monitor.message(self.warning)]))

    def start(self) -> bool:
        self._handover.finished.discard("intake")
        self._is_closing = False
        self.closed.clear()
        super().start()
        if self._is_new_run:
            self._handover.clear()
        return True

    def step(self, inputs: Ports, outputs: Ports) -> int:
        handover = self._handover
        with handover.changed:
            has_room = handover.changed.wait_for(
                lambda: handover.size < self.most_waiting and not self.closed.is_set(), PAUSE
            )
        if handover.finished:
            return WORK_DONE
        with self._working:
            count = min(self.most_items, *map(len, inputs))
            if has_room and count and not self.closed.is_set():
                if self._is_closing:
                    self.closed.set()
                self._pauses = []
                self.take(stack(inputs, count), self.read_tags(len(inputs), count, self.taken))
                self.taken += count
                self.consume_each(count)
                self._send_status()
                now = time.monotonic()
                self._pauses = [(now + PAUSE, False), (now + LONG_PAUSE, True)]
        return 0

    def close_input(self) -> None:
        """Takes what has arrived, and emits all that is held."""
        self._is_closing = True
        with self._working:
            pass  # the call that is under way does not see all that has arrived
        self.closed.wait(PAUSE / 2)
        with self._working:
            self.closed.set()
            if self.is_running and not self._is_new_run:
                self._pauses = []
                self.flush()
                self._send_status(at_once=True)

    def _stop(self) -> None:
        with self._working:
            self._pauses = []
            super()._stop()
            if self.ran_to_end() and not self.error and not self._handover.finished:
                self._send_status(at_once=True)

    def stop(self) -> bool:
        super().stop()
        if self.ran_to_end():
            self._handover.finish("intake")
        return True
