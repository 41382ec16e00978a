"""What every block needs in order to be safe under GNU Radio's scheduler."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import count as count_from
from itertools import repeat
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .flowgraph import blocks_in, failed_upstream, keep_alive
from .internals import WORK_DONE as WORK_DONE
from .internals import ScheduledBlock, connect_own_port
from .tags import Tag, TagRun

WIDE_BUFFER = 1 << 17  # items
Ports = Sequence[np.ndarray]

log = logging.getLogger("blindmimo")


class UpstreamError(RuntimeError):
    """A block's input has ended because of an exception in another block, which is its cause."""


def signature(ports: Sequence[Any]) -> Any:
    """For ports of one type."""
    return gr.io_signature(len(ports), len(ports), np.dtype(ports[0]).itemsize if ports else 0)


class Composite(gr.hier_block2):
    """A block made of other blocks."""

    def __init__(self, name: str, first: "Block | None", last: "Block") -> None:
        """It has the inputs of `first` and the outputs of `last`."""
        inputs, outputs = list(first.in_sig()) if first else [], list(last.out_sig())
        super().__init__(name, signature(inputs), signature(outputs))
        for port in range(len(inputs)):
            self.connect((self, port), (first, port))
        for port in range(len(outputs)):
            self.connect((last, port), (self, port))

    def forward_messages(self, block: "Block", port: str) -> None:
        self.message_port_register_hier_out(port)
        connect_own_port(self, block, self, port)

    def accept_messages(self, block: "Block", port: str) -> None:
        self.message_port_register_hier_in(port)
        connect_own_port(self, self, block, port)

    @property
    def error(self) -> Exception | None:
        """As for `Block`."""
        return next((block.error for block in blocks_in(self) if block.error), None)


class Block(ScheduledBlock):
    """A block whose subclass writes `step` in place of `general_work`.

    Attributes:
        error: the exception that stopped the block, or None.
    """

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, outputs)
        self.error: Exception | None = None
        self._warned: set[str] = set()
        self.warning = ""  # the latest
        self._starting = self._is_new_run = True
        self.is_running = self.is_locked = False
        self.streams = 0
        # The scheduler would give each output a copy of a tag from every input.
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def step(self, inputs: Ports, outputs: Ports) -> int:
        """Consumes what it uses, and returns the number of items written to each output."""
        raise NotImplementedError

    def begin_stream(self) -> None:
        """Called before the first item of a run, but not after lock() and unlock()."""

    def resume(self) -> None:
        """Called after lock() and unlock(), which drop whatever is in the stream buffers."""
        self.begin_stream()

    def end_stream(self) -> None:
        """Called when the block has run to its end, unless that was for an error."""

    def close_input(self) -> None:
        """Called just before the flowgraph is stopped, from the thread that stops it."""

    def is_draining(self) -> bool:
        """Whether it has output that is worth a short wait before the flowgraph is stopped."""
        return False

    def held(self) -> str | None:
        """In stop(): in words, what would be lost if the block never ran again."""
        return None

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return super().to_basic_block()

    def widen_buffers(self) -> None:
        """Asks for long buffers on both sides, so that each call has work enough to pay for it."""
        self.set_min_input_buffer(WIDE_BUFFER)
        for port in range(len(list(self.out_sig()))):
            self.set_min_output_buffer(port, WIDE_BUFFER)

    def start(self) -> bool:
        super().start()
        if not self.was_unlocked:
            self._is_new_run, self.error = True, None
        self._starting, self.is_running, self.is_locked = True, True, False
        return True

    def stop(self) -> bool:
        self.is_running = False
        self.guarded(self._stop)
        return True

    def _stop(self) -> None:
        if self.ran_to_end() and not self.error and (failed := failed_upstream(self)):
            self.error = UpstreamError(f"its input ended early, as {failed.alias()} failed")
            self.error.__cause__ = failed.error
            log.error("%s stopped: %s", self.alias(), self.error)
        if self.ran_to_end() and not self.error:
            self.end_stream()
        elif not self.is_locked:
            self.log_held()

    def log_held(self) -> None:
        # After an exception of its own, a block may be in any state.
        is_sound = not self.error or isinstance(self.error, UpstreamError)
        if is_sound and not self._is_new_run and (held := self.held()):
            log.warning("%s: lost %s when it stopped", self.alias(), held)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for more than a buffer holds ends the flowgraph, so blocks buffer for themselves.
        return [1] * ninputs

    def general_work(self, inputs: Ports, outputs: Ports) -> int:
        return self.guarded(self._work, inputs, outputs)

    def _work(self, inputs: Ports, outputs: Ports) -> int:
        if self.error:
            return WORK_DONE
        self.prepare()
        return self.step(inputs, outputs)

    def prepare(self) -> None:
        """Begins or resumes the stream, if the block has just been started."""
        if self._starting:
            action = self.begin_stream if self._is_new_run else self.resume
            self._starting = self._is_new_run = False
            action()
            self.streams += 1

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """An exception that reached the scheduler would leave run() waiting for ever."""
        try:
            return action(*arguments)
        except Exception as error:
            self.error = self.error or error
            log.exception("%s stopped: %s", self.alias(), error)
            return WORK_DONE

    def publish(self, port: Any, messages: Iterable[Any]) -> None:
        if not pmt.is_null(self.message_subscribers(port)):
            for message in messages:
                self.message_port_pub(port, message)

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self.warning = message
            log.warning("%s: %s", self.alias(), message)

    def read_tags(self, ports: int | range, count: int, origin: int = 0) -> list[Tag]:
        """The tags on the next `count` items, the first of which is at `origin`.

        `ports` is the inputs' number, or some of them. A tag that several carry is listed once.
        """
        found: dict[int, list[Tag]] = {}
        for port in ports if isinstance(ports, range) else range(ports):
            first = self.nitems_read(port)
            for raw in self.get_tags_in_range(port, first, first + count):
                offset, key, value = raw.offset - first + origin, raw.key, raw.value
                here = found.setdefault(offset, [])
                for tag in here:
                    # A symbol is one object, and so are most values that were sent to each port.
                    if key is tag.key and (value is tag.value or pmt.equal(value, tag.value)):
                        break
                else:
                    here.append(Tag(offset, key, value, raw.srcid))
        return [tag for offset in sorted(found) for tag in found[offset]]

    def write_tags(self, tags: Iterable[Tag], ports: int, origin: int = 0) -> None:
        """Puts each tag on its output, or on all; the next item to be written is at `origin`."""
        add = self.add_item_tag
        shifts = [self.nitems_written(port) - origin for port in range(ports)]
        for offset, key, value, source, only in tags:
            for port in range(ports) if only is None else (only,):
                add(port, offset + shifts[port], key, value, source)

    def write_run(self, run: TagRun, ports: int, origin: int) -> None:
        """As `write_tags`."""
        for port in range(ports):
            offsets = count_from(run.offset + self.nitems_written(port) - origin, run.step)
            deque(
                map(self.add_item_tag, repeat(port), offsets, repeat(run.key), run.values),
                0,
            )
