"""Feeds a `Receiver` from a radio's streams, and ends its stretch at each gap."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..capture.track import is_time_jump
from ..receiving.receiver import Receiver
from ..receiving.stretch import Stretch
from .bridge import Intake
from .ports import sample_type
from .tags import CAPTURE_GAP, RX_RATE, RX_TIME, Tag


class RadioIntake(Intake):
    """A subclass writes `deliver`. `options` are those of `Receiver`."""

    def __init__(
        self, name: str, outputs: Callable[[Receiver], Any], sample_rate: float, **options: Any
    ) -> None:
        self._stated_rate = checks.number("sample_rate", sample_rate, 0, 1e13)
        self._options = options
        self.receiver = Receiver(**options)
        inputs = [sample_type(checks.is_complex_type(options["dtype"]))] * self.receiver._model.n_rx
        super().__init__(name, inputs, outputs(self.receiver))
        self.widen_buffers()

    def deliver(self, stretch: Stretch) -> None:
        raise NotImplementedError

    def begin_stream(self) -> None:
        super().begin_stream()
        self.receiver = Receiver(
            **self._options, warn=lambda message: self.warn_once(message, message)
        )
        self._rate = self._stated_rate
        self._stamp: tuple[int, int, float] | None = None  # the last rx_time, and its place

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        for tag in tags:
            if pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value) and pmt.to_double(tag.value) > 0:
                self._rate = pmt.to_double(tag.value)
        gaps = sorted({tag.offset - self.taken for tag in tags if self._is_gap(tag)})
        for index, part in enumerate(np.split(items, gaps, axis=1)):
            if index:
                self.flush()
            for stretch in self.receiver.feed(part):
                self.deliver(stretch)

    def flush(self) -> None:
        for stretch in self.receiver.finish():
            self.deliver(stretch)

    def _is_gap(self, tag: Tag) -> bool:
        if not pmt.eq(tag.key, RX_TIME):
            return pmt.eq(tag.key, CAPTURE_GAP)
        try:
            seconds, fraction = pmt.to_python(tag.value)
            before, self._stamp = self._stamp, (tag.offset, int(seconds), float(fraction))
        except (TypeError, ValueError, OverflowError):
            return True
        # With nothing to compare it to, a new time must be taken for a loss.
        if before is None or not self._rate:
            return tag.offset > 0
        elapsed = int(seconds) - before[1] + fraction - before[2]
        return is_time_jump(elapsed, tag.offset - before[0], self._rate)
