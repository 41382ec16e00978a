"""The Capture Source block."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..capture.capture import as_names, open_capture
from ..capture.pipes import PipeCapture, is_pipe
from .base import WORK_DONE, Ports, log
from .buffered import BufferedBlock
from .internals import Waker
from .ports import sample_type
from .tags import CAPTURE_GAP, RX_FREQ, RX_RATE, Tag


class capture_source(BufferedBlock):
    """Plays a recording, or a KrakenSDR at "kraken://HOST[:PORT]". Each antenna has an output.

    The first sample has "rx_rate" and "rx_freq" tags if the files give them. A sample that does
    not follow on from the one before has a "capture_gap" tag. A retune brings a new
    "rx_freq" tag. If the radio stalls or closes, the block ends, and `error` says why.

    Args:
        paths, format, n_rx, variable, align: as for `blindmimo.open_capture`.
        dtype: "complex" or "float", to have it checked; by default, whichever the files hold.
        repeat: start a recording again at its end.
    """

    def __init__(
        self,
        paths: Any,
        format: str | None = None,
        *,
        n_rx: int | None = None,
        dtype: str | None = None,
        variable: str | None = None,
        repeat: bool = False,
        align: bool = True,
    ) -> None:
        paths = as_names(paths)
        if any(is_pipe(Path(path).expanduser()) for path in paths):
            raise ValueError("Capture Source plays files; for a pipe, use GNU Radio's File Source")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self._capture = capture = open_capture(
                paths, format or None, n_rx=n_rx, variable=variable or None, align=align
            )
        for warning in caught:
            log.warning("capture_source: %s", warning.message)
        if dtype is not None and checks.is_complex_type(dtype) != capture.is_complex:
            capture.close()
            held = "complex" if capture.is_complex else "float"
            raise ValueError(f'the files do not hold {dtype} samples: set dtype="{held}"')
        super().__init__("capture_source", None, [sample_type(capture.is_complex)] * capture.n_rx)
        self._radio = capture if isinstance(capture, PipeCapture) else None
        self._repeat = repeat and not self._radio
        self._waker = Waker(self) if self._radio else None

    def begin_stream(self) -> None:
        super().begin_stream()
        self._chunks: Iterator[tuple[np.ndarray, bool] | None]
        if self._radio:
            self._radio.source.reconnect()
        self._chunks = self._radio.polled_chunks() if self._radio else self._capture.chunks()
        rate = self._capture.sample_rate
        self._next_tags = [(RX_RATE, pmt.from_double(rate))] if rate else []
        self._played = 0
        self._tagged: float | None = None

    def resume(self) -> None:
        self._waiting_tags.appendleft(Tag(self._sent, CAPTURE_GAP, pmt.PMT_T))

    def stop(self) -> bool:
        if self._radio and not self.is_locked:
            self._radio.close()  # Heimdall 1 serves one client at a time
        return super().stop()

    def held(self) -> None:
        """The files still hold it, and a radio has no last sample."""

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if not self.has_output():
            try:
                chunk = next(self._chunks)
            except StopIteration:
                if not self._repeat:
                    return WORK_DONE
                self._chunks, self._played = self._capture.chunks(), 0
                chunk = next(self._chunks)
            if chunk:
                self._queue(*chunk)
        # The scheduler has its turn after each short wait, so that it can stop the block.
        if self._waker and not self.has_output():
            self._waker.skip_sleep()
        return self.send(outputs)

    def _queue(self, samples: np.ndarray, ends: bool) -> None:
        if samples.size:
            tuned = self._capture.frequency_at(math.inf if self._radio else self._played)
            self._played += samples.shape[1]
            if tuned and tuned != self._tagged:
                self._next_tags.append((RX_FREQ, pmt.from_double(tuned)))
            self.put(samples, [Tag(self.queued, *tag) for tag in self._next_tags])
            self._next_tags, self._tagged = [], tuned
        if ends and self.queued:
            self._next_tags = [(CAPTURE_GAP, pmt.PMT_T)]
