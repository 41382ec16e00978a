"""The Antenna Sync block."""

from collections import deque
from functools import partial

import pmt
from gnuradio import gr

from .. import checks
from ..capture.aligner import Aligner
from ..capture.layout import LONGEST_LAG
from .base import WORK_DONE, Composite, Ports, log, signature
from .bridge import PAUSE
from .buffered import BufferedBlock, pop_before
from .input_queue import InputQueue
from .internals import Waker
from .ports import sample_type
from .tags import CAPTURE_GAP, Tag


class _Aligning(BufferedBlock):
    """A source, so that it outlives its inputs. Each of those has a queue, as a radio that starts
    early would overflow while the scheduler waited for one that starts late."""

    def __init__(self, queues: list[InputQueue], max_lag: int) -> None:
        super().__init__("antenna_sync", None, [next(iter(q.in_sig())) for q in queues])
        self._queues, self._max_lag, self._waker = queues, max_lag, Waker(self)

    def begin_stream(self) -> None:
        super().begin_stream()
        say = partial(log.warning, "%s: %s", self.alias())
        self._aligner = Aligner(len(self._queues), self._max_lag, say)
        self._tags: deque[Tag] = deque()

    def resume(self) -> None:
        self.begin_stream()
        self._tags.append(Tag(0, CAPTURE_GAP, pmt.PMT_T))

    def start(self) -> bool:
        for queue in self._queues:
            queue.abandoned = False
        return super().start()

    def stop(self) -> bool:
        super().stop()
        for queue in self._queues:
            queue.abandoned = True
        return True

    def held(self) -> str | None:
        count = self.unsent() + min(map(self._aligner.held, range(len(self._queues))))
        return f"{count:,} samples of each antenna" if count else None

    def _fetch(self) -> list[int]:
        """Takes what has come. Returns the antennas that want more, and will get none."""
        aligner, starved = self._aligner, []
        shortest = max(range(len(self._queues)), key=aligner.wanted)
        for j, queue in enumerate(self._queues):
            has_run_out, patience = queue.has_run_out, PAUSE * (j == shortest)
            while (wanted := aligner.wanted(j)) > 0:
                if not (popped := queue.pop(wanted, self.streams, patience * (not has_run_out))):
                    starved += [j] * has_run_out
                    break
                aligner.add(j, popped[0][0])
                self._tags.extend(popped[1] if j == 0 else [])
                patience = 0
        return starved

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if not self.has_output():
            starved, aligner = self._fetch(), self._aligner
            others = set(range(len(self._queues))) - set(starved)
            final = bool(starved) and all(aligner.wanted(j) <= 0 for j in others)
            if aligned := aligner.output(final):
                samples, start, after_gap = aligned
                tags = pop_before(self._tags, start + samples.shape[1])
                tags += [Tag(start, CAPTURE_GAP, pmt.PMT_T)] * after_gap
                moved = [t._replace(offset=self.queued + max(t.offset - start, 0)) for t in tags]
                self.put(samples, moved)
            elif not all(map(aligner.held, starved)):
                self.error = next((queue.error for queue in self._queues if queue.error), None)
                return WORK_DONE
            else:
                self._waker.skip_sleep()
        return self.send(outputs)


class antenna_sync(Composite):
    """Lines up receivers that share a clock but did not start together, and logs each lag.

    It holds the first 2 `max_lag` samples while it looks, unless the antennas are in step, and then
    adds no delay. It goes on checking, and marks a new lag with a "capture_gap" tag. The first
    antenna's tags come through.

    Args:
        max_lag: in samples; the default is a second of an RTL-SDR.
        dtype: "complex" or "float".
    """

    def __init__(self, n_rx: int = 2, max_lag: int = 2_400_000, dtype: str = "complex") -> None:
        n_rx = checks.whole_number("n_rx", n_rx, 2, checks.MAX_ANTENNAS)
        max_lag = checks.whole_number("max_lag", max_lag, 1, LONGEST_LAG)
        ports = [sample_type(checks.is_complex_type(dtype))] * n_rx
        gr.hier_block2.__init__(self, "antenna_sync", signature(ports), signature(ports))
        queues = [InputQueue("antenna_sync_input", [kind], 2 * max_lag) for kind in ports]
        aligning = _Aligning(queues, max_lag)
        for port, queue in enumerate(queues):
            self.connect((self, port), queue)
            self.connect((aligning, port), (self, port))
