"""Feeds a `Receiver` from a radio's streams, and ends its stretch at each gap."""

import threading
import time
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import EFFORTS
from ..factory import make_receiver
from ..receiving.config import ReceiverConfig, is_auto
from .base import WIDE_BUFFER, Composite
from .bridge import Intake
from .gaps import GapFinder
from .load import LoadMeter
from .monitor import STATUS
from .ports import sample_type
from .tags import INEXACT, REPORT, TX_EOB, Tag

BACKLOG = 1 << 14  # samples at once, from which a second thread pays


def carrier_in_cycles(carrier: float, sample_rate: float) -> float:
    if not carrier:
        return 0.0
    if not sample_rate:
        raise ValueError("carrier is in Hz, so it needs sample_rate")
    return checks.number("carrier", carrier, -sample_rate / 2, sample_rate / 2) / sample_rate


def usual_effort(effort: str) -> str:
    """A block's may also be "auto"."""
    return "balanced" if is_auto(checks.choice("effort", effort, (*EFFORTS, "auto"))) else effort


def _ends_burst(tag: Tag) -> bool:
    return pmt.eq(tag.key, TX_EOB) and pmt.is_true(tag.value) and not pmt.eq(tag.source, INEXACT)


class RadioIntake(Intake):
    """A subclass writes `deliver`, or `deliver_all` to take many outputs at once.

    With several threads, one decodes and delivers a backlog while the front end takes the next.
    """

    message_ports: tuple[Any, ...] = (REPORT, STATUS)

    def __init__(
        self, name: str, outputs: list[Any], sample_rate: float, config: ReceiverConfig
    ) -> None:
        self._stated_rate = checks.number("sample_rate", sample_rate, 0, 1e13)
        self._config = self._applied = config  # the second is what the receiver has
        self._is_muted = self._may_hurry = False
        self._decoding: threading.Thread | None = None
        self.receiver = make_receiver(config)
        super().__init__(name, [sample_type(config.is_complex)] * config.model.n_rx, outputs)
        self.widen_buffers()
        for port in range(len(list(self.outlet.out_sig()))):
            self.outlet.set_min_output_buffer(port, WIDE_BUFFER // 4)

    def deliver(self, decoded: DecodedBlocks) -> None:
        raise NotImplementedError

    def deliver_all(self, outputs: Iterable[Any]) -> None:
        for decoded in outputs:
            self.deliver(decoded)

    def set_effort(self, effort: str) -> None:
        self._config = replace(self._config, effort=usual_effort(effort))
        self._may_hurry = is_auto(effort)

    def set_carrier(self, carrier: float | str) -> None:
        """In Hz."""
        if not isinstance(carrier, str):
            self._config = self._config.retuned(carrier_in_cycles(carrier, self._stated_rate))
        elif carrier != self._config.carrier:
            raise ValueError('the carrier cannot change to "auto" once the block is made')

    def _apply_settings(self) -> None:
        """Between two calls of the receiver, as the setters run in another thread."""
        before, self._applied = self._applied, self._config
        if self._may_hurry and self._meter.is_pressed:
            is_fast = before.effort == "fast" and before.carrier == self._applied.carrier
            self._applied = before if is_fast else replace(self._applied, effort="fast")
        if self._applied.effort != before.effort:
            self._wait_for_decoding()
            self.receiver.set_effort(self._applied.effort)
        if self._applied.carrier != before.carrier:
            self._wait_for_decoding()
            self.receiver.set_carrier(self._applied.carrier)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._applied = self._config
        # A lambda, as a copy of the receiver would copy a method's block too.
        self.receiver = make_receiver(self._applied, lambda text: self._warn(text))
        self._gap_finder = GapFinder(self._stated_rate)
        self._meter = LoadMeter()

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        began = time.perf_counter()
        self._apply_settings()
        ends = {tag.offset + 1 for tag in tags if _ends_burst(tag)}
        gaps = [offset - self.taken for offset in sorted(ends.union(self._gap_finder.gaps(tags)))]
        for index, part in enumerate(np.split(items, gaps, axis=1)):
            if index:
                self.flush()
            self._feed(part)
        self._note_load(time.perf_counter() - began, items.shape[1])

    def _note_load(self, seconds: float, count: int) -> None:
        if not (rate := self._gap_finder.rate):
            if self._may_hurry:
                self._warn(
                    'the effort "auto" needs the sample rate, and stays "balanced" without it'
                )
            return
        self._meter.note(seconds, count / rate)
        self.monitor.load = self._meter.load
        if load := self._meter.overload:
            is_fast = self._applied.effort == "fast"
            self.warn_once(
                "overload",
                f"it cannot keep up with {rate:,.0f} samples a second: it takes {load:.1f} times "
                "as long as they last, so a radio would lose samples. Lower the rate"
                + ("" if is_fast else ', choose the effort "auto" or "fast",')
                + " or give it more threads",
            )

    def _feed(self, samples: np.ndarray) -> None:
        if checks.thread_count(self._applied.threads) > 1 and samples.shape[1] >= BACKLOG:
            outputs = self.receiver.defer(samples)
            self._wait_for_decoding()
            self._decoding = threading.Thread(
                target=self.guarded, name="blindmimo decoding", args=(self._deliver, outputs)
            )
            self._decoding.start()
        else:
            self._wait_for_decoding()
            self._deliver(self.receiver.feed(samples))

    def _deliver(self, outputs: Iterable[Any]) -> None:
        if not self.error:
            self.deliver_all(outputs := list(outputs))
            self.if_watched(self._watch_all, outputs)

    def _watch_all(self, outputs: list[Any]) -> None:
        for output in outputs:
            self.watch(output)

    def watch(self, output: Any) -> None:
        """Tells the monitor of one thing that the receiver put out."""
        self.monitor.note_blocks(output)

    def _wait_for_decoding(self) -> None:
        if thread := self._decoding:
            thread.join()

    def _stop(self) -> None:
        self._wait_for_decoding()
        super()._stop()

    def held(self) -> str | None:
        count = sum(decoded.symbols.shape[1] for decoded in self.held_outputs())
        return f"{count:,} symbols of each stream" if count else None

    def held_outputs(self) -> list[Any]:
        """What `flush` would deliver now. The receiver stays as it is."""
        self._wait_for_decoding()
        self._is_muted = True
        try:
            return deepcopy(self.receiver).finish()
        finally:
            self._is_muted = False

    def _warn(self, message: str) -> None:
        if not self._is_muted:
            self.warn_once(message, message)

    def flush(self) -> None:
        self._wait_for_decoding()
        self._deliver(self.receiver.finish())


class RadioReceiver(Composite):
    """A `RadioIntake` and its outlet, as one block."""

    def __init__(self, name: str, intake: RadioIntake, effort: str) -> None:
        super().__init__(name, intake, intake.outlet)
        self._intake = intake
        self.set_effort(effort)
        for port in intake.message_ports:
            self.forward_messages(intake.outlet, str(port))

    def set_effort(self, effort: str) -> None:
        self._intake.set_effort(effort)

    def set_carrier(self, carrier: float | str) -> None:
        """In Hz, from the next samples on."""
        self._intake.set_carrier(carrier)
