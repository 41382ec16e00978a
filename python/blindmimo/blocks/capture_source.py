"""The Capture Source block."""

import warnings
from typing import Any

import pmt

from .. import checks
from ..capture.capture import open_capture
from ..capture.pipes import PipeCapture
from .base import WORK_DONE, Ports, log
from .buffered import BufferedBlock
from .ports import sample_type
from .radio_intake import RX_FREQ
from .tags import CAPTURE_GAP, RX_RATE, Tag


class capture_source(BufferedBlock):
    """Plays a recording, with one output for each antenna.

    The first sample has "rx_rate" and "rx_freq" tags if the files give them. A sample that does
    not follow on from the one before has a "capture_gap" tag.

    Args:
        paths, format, n_rx, variable: as for `blindmimo.open_capture`.
        dtype: "complex" or "float", to have it checked; by default, whichever the files hold.
        repeat: start again at the end.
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
    ) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self._capture = capture = open_capture(
                paths, format or None, n_rx=n_rx, variable=variable or None
            )
        if isinstance(capture, PipeCapture):
            raise ValueError("Capture Source plays files; for a pipe, use GNU Radio's File Source")
        for warning in caught:
            log.warning("capture_source: %s", warning.message)
        if dtype is not None and checks.is_complex_type(dtype) != capture.is_complex:
            held = "complex" if capture.is_complex else "float"
            raise ValueError(f'the files do not hold {dtype} samples: set dtype="{held}"')
        super().__init__("capture_source", None, [sample_type(capture.is_complex)] * capture.n_rx)
        self._repeat = repeat

    def begin_stream(self) -> None:
        super().begin_stream()
        self._chunks = self._capture.chunks()
        known = [(RX_RATE, self._capture.sample_rate), (RX_FREQ, self._capture.center_frequency)]
        self._next_tags = [(key, pmt.from_double(value)) for key, value in known if value]

    def resume(self) -> None:
        self._waiting_tags.appendleft(Tag(self._sent, CAPTURE_GAP, pmt.PMT_T))

    def held(self) -> None:
        """The files still hold it."""

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if not self.has_output():
            chunk = next(self._chunks, None)
            if chunk is None and not self._repeat:
                return WORK_DONE
            if chunk is None:
                self._chunks = self._capture.chunks()
                chunk = next(self._chunks)
            samples, ends = chunk
            self.put(samples, [Tag(self.queued, *tag) for tag in self._next_tags])
            self._next_tags = [(CAPTURE_GAP, pmt.PMT_T)] if ends else []
        return self.send(outputs)
