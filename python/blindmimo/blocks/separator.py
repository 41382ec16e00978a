"""The Separator block."""

import math
import time
from collections import deque
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import checks
from ..separation.result import Emission, Separation
from ..separation.separator import MOST_ANTENNAS, Separator
from .base import WIDE_BUFFER, Composite, signature
from .bridge import Intake
from .buffered import pop_before
from .emissions import EMISSION_END, EMISSION_START, BurstCollector, edge_tags
from .gaps import GapFinder
from .monitor import SHOWN, STATUS, Glimpse
from .tags import PDUS, Tag

MOST_STREAMS = 32
LONGEST_BURST = 1 << 24  # samples


def _glimpse(found: Separation, emission: Emission) -> Glimpse:
    """Its last samples, at unit power."""
    span = slice(max(emission.start - found.start, 0), emission.end - found.start)
    samples = found.streams[emission.stream, span][-SHOWN:]
    level = np.linalg.norm(samples) / math.sqrt(len(samples) or 1)
    return Glimpse(samples / (level or 1), emission.sinr_db, math.nan)


class _Separating(Intake):
    """`options` are those of `Separator`."""

    message_ports = (PDUS, STATUS)

    def __init__(self, n_streams: int, max_burst: int, **options: Any) -> None:
        self._n_streams, self._max_burst, self._options = n_streams, max_burst, options
        Separator(**options)  # refuses bad options now, and not once the flowgraph runs
        # A block with no stream at all is never called, so the outlet has at least one.
        self._ports = max(n_streams, 1)
        inputs, outputs = ([np.complex64] * n for n in (options["n_rx"], self._ports))
        super().__init__("separator", inputs, outputs)
        self.widen_buffers()
        for port in range(self._ports):
            self.outlet.set_min_output_buffer(port, WIDE_BUFFER)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._separator = Separator(**self._options, warn=lambda text: self.warn_once(text, text))
        self._gap_finder = GapFinder(self._options["sample_rate"] or 0.0)
        self._bursts = BurstCollector(self._max_burst, self._warn_of_length)
        self._tags: deque[Tag] = deque()
        self._emitted = 0
        self._seconds = 0.0  # of work since the last stretch came out
        self._last = np.zeros((self._ports, 0), np.complex64)
        self._last_tags: list[Tag] = []

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        # The edges that another Separator found would pass for this one's.
        self._tags.extend(
            tag
            for tag in tags
            if not (pmt.eq(tag.key, EMISSION_START) or pmt.eq(tag.key, EMISSION_END))
        )
        gaps = [offset - self.taken for offset in self._gap_finder.gaps(tags)]
        for index, part in enumerate(np.split(items, gaps, axis=1)):
            if index:
                self.flush()
            began, stretches = time.perf_counter(), self._separator.feed(part)
            self._seconds += time.perf_counter() - began
            if stretches and (rate := self._gap_finder.rate):
                seconds = sum(found.streams.shape[1] for found in stretches) / rate
                self.monitor.load, self._seconds = self._seconds / seconds, 0.0
            for found in stretches:
                self._deliver(found)

    def flush(self) -> None:
        for found in self._separator.finish():
            self._deliver(found)
        self._emit(self._last, self._last_tags, keep=0)

    def held(self) -> str | None:
        count = self.taken - self._emitted
        return f"{count:,} samples of each stream" if count > 0 else None

    def _deliver(self, found: Separation) -> None:
        rows, count = found.streams[: self._n_streams], found.streams.shape[1]
        kept = self._last.shape[1]
        streams = np.zeros((self._ports, kept + count), np.complex64)
        streams[:, :kept], streams[: len(rows), kept:] = self._last, rows
        tags = [
            *self._last_tags,
            *pop_before(self._tags, found.start + count),
            *edge_tags(found, self._n_streams),
        ]
        if not pmt.is_null(self.outlet.message_subscribers(PDUS)):
            self.announce(PDUS, self._bursts.pdus(found))
        self._warn_of_streams(found)
        self.if_watched(self._watch, found)
        # The next stretch may show that the last sample ended an emission, and so needs a tag.
        self._emit(streams, tags, keep=1 if found.ongoing else 0)

    def _watch(self, found: Separation) -> None:
        for stream, each in {e.stream: e for e in (*found.emissions, *found.ongoing)}.items():
            self.monitor.note(f"stream {stream}", partial(_glimpse, found, each))

    def _emit(self, streams: np.ndarray, tags: list[Tag], keep: int) -> None:
        """Emits all but the last `keep` samples. Tags count from the input's first."""
        first, count = self._emitted, streams.shape[1] - keep
        self._emitted += count
        self._last = streams[:, count:]
        self._last_tags = [tag for tag in tags if tag.offset >= self._emitted]
        if count:
            due = [t._replace(offset=t.offset - first) for t in tags if t.offset < self._emitted]
            self.emit(streams[:, :count], due)

    def _warn_of_streams(self, found: Separation) -> None:
        highest = max((each.stream for each in (*found.emissions, *found.ongoing)), default=-1)
        if 0 < self._n_streams <= highest:
            self.warn_once(
                "streams",
                f"a source is on stream {highest}, which has no output; "
                f"raise Streams (n_streams) from {self._n_streams} to at least {highest + 1}",
            )

    def _warn_of_length(self) -> None:
        self.warn_once(
            "length",
            f"a source has been on the air for more than {self._max_burst:,} samples, so it gives "
            "no PDU; if it is a burst, raise Longest burst (max_burst)",
        )


class separator(Composite):
    """Gives each source that the antennas hear a stream of its own, whatever its waveform.

    The streams have the input's rate, timing and tags, and are zero where idle. An emission has an
    "emission_start" tag on its first sample and an "emission_end" tag on its last, and leaves the
    "pdus" port as its samples. Each comes with a dictionary of the `blindmimo.Emission`'s fields.

    Args:
        n_streams: outputs. Sources on further streams give only PDUs.
        sample_rate: in Hz. With 0, "center" and "width" are in cycles a sample.
        n_sources: as for `blindmimo.Separator`; 0 or None counts them.
        max_burst: in samples. A longer emission gives no PDU.
    """

    def __init__(
        self,
        n_rx: int = 2,
        n_streams: int = 2,
        *,
        sample_rate: float = 0.0,
        n_sources: int | None = None,
        max_burst: int = 1_000_000,
        threads: int = 1,
    ) -> None:
        n_streams = checks.whole_number("n_streams", n_streams, 0, MOST_STREAMS)
        intake = _Separating(
            n_streams,
            checks.whole_number("max_burst", max_burst, 1, LONGEST_BURST),
            n_rx=checks.whole_number("n_rx", n_rx, 1, MOST_ANTENNAS),
            sample_rate=checks.number("sample_rate", sample_rate or 0, 0, 1e13) or None,
            n_sources=n_sources or None,
            threads=threads,
        )
        inputs, outputs = list(intake.in_sig()), [np.complex64] * n_streams
        gr.hier_block2.__init__(self, "separator", signature(inputs), signature(outputs))
        for port in range(len(inputs)):
            self.connect((self, port), (intake, port))
        for port in range(n_streams):
            self.connect((intake.outlet, port), (self, port))
        if not n_streams:
            self.connect(intake.outlet, blocks.null_sink(gr.sizeof_gr_complex))
        for port in intake.message_ports:
            self.forward_messages(intake.outlet, str(port))
