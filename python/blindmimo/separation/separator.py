"""The separator, for streams and for whole recordings."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, warning
from ..blas import one_blas_thread
from ..frontend.conditioning import finite
from ..frontend.health import Health
from .findings import findings
from .result import Separation
from .steady import SteadyTracker
from .streams import Streams
from .window import SHORTEST, Window

MOST_ANTENNAS = 8
MOST_SOURCES = 64
HOP = 1 << 16  # samples that each window puts out
OVERLAP = 1 << 12  # that it also sees on each side
MOST_THREADS = 4  # more would only wait for the steady sources, which go window by window


class _Span(NamedTuple):
    samples: np.ndarray  # of a window
    start: int
    end: int  # of what it puts out


class Separator:
    """Separates a stream of any length. The output does not depend on slicing or on threads.

    Args:
        n_rx: the antennas, 1 to 8, which must share a clock.
        sample_rate: in Hz, for the emissions' `center` and `width`.
        n_sources: how many there are, if that is known. There are then that many streams.
        threads: by default, one for each core.
        warn: is given each finding, once. By default it becomes a `CaptureWarning`.
    """

    def __init__(
        self,
        n_rx: int,
        sample_rate: float | None = None,
        n_sources: int | None = None,
        threads: int | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self.n_rx = checks.whole_number("the antenna count", n_rx, 1, MOST_ANTENNAS)
        if sample_rate is not None:
            sample_rate = checks.number("sample_rate", sample_rate, 1e-6, 1e13)
        if n_sources is not None:
            n_sources = checks.whole_number("n_sources", n_sources, 1, MOST_SOURCES)
        self._n_sources = n_sources
        self._threads = min(checks.thread_count(threads), MOST_THREADS)
        self._health = Health(warn or warning.warn)
        self._tracker, self._streams = SteadyTracker(), Streams(sample_rate, n_sources)
        self._held = np.empty((self.n_rx, HOP + 2 * OVERLAP), np.complex64)
        self._before = self._held[:, :0]  # the samples that came before those
        self._first = self._done = self._taken = 0  # the first held, put out so far, and fed

    def feed(self, samples: ArrayLike) -> list[Separation]:
        """Takes (n_rx, count) complex samples. Each comes out within 69,632 more."""
        return list(self._separate(self._windows(samples)))

    def finish(self) -> list[Separation]:
        """Puts out what is left. Call it at the end, and at each gap in the samples."""
        return list(self._finish())

    def whole(self, samples: ArrayLike) -> Iterator[Separation]:
        """As `feed` and then `finish`, but with one stretch in memory at a time."""
        return chain(self._separate(self._windows(samples)), self._finish())

    def at_once(self, samples: np.ndarray) -> Separation:
        """As `whole`, joined into one stretch."""
        count = samples.shape[1]
        # NumPy gives huge pages to empty arrays, and not to zeros.
        streams, emissions = np.empty((self._n_sources or 0, count), np.complex64), []
        for part in self.whole(samples):
            if len(part.streams) > len(streams):
                so_far, streams = streams, np.empty((len(part.streams), count), np.complex64)
                streams[len(so_far) :, : part.start] = 0
                streams[: len(so_far), : part.start] = so_far[:, : part.start]
            streams[:, part.start :][:, : part.streams.shape[1]] = part.streams
            emissions += part.emissions
        return Separation(0, streams, sorted(emissions, key=lambda each: (each.start, each.stream)))

    def _finish(self) -> Iterator[Separation]:
        held = self._held[:, : self._taken - self._first]
        # A short rest would show too little, so its window reaches back into the one before.
        if (missing := HOP - held.shape[1]) > 0:
            held = np.hstack([self._before[:, -missing:], held])
        if self._taken > self._done:
            rest = _Span(np.ascontiguousarray(held), self._taken - held.shape[1], self._taken)
            yield from self._separate(iter([rest]))
        self._first, self._before = self._taken, held[:, :0]

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        rows = checks.matrices("samples", samples, "n_rx, count")
        if not np.iscomplexobj(rows):
            raise ValueError(
                "the separator takes I/Q samples, and these are real: "
                "convert them first, as scipy.signal.hilbert does"
            )
        return checks.antenna_rows(rows, self.n_rx, True)

    def _windows(self, samples: ArrayLike) -> Iterator[_Span]:
        rows, end = self._checked(samples), self._done + HOP
        while rows.shape[1]:
            new, rows = np.split(rows, [end + OVERLAP - self._taken], axis=1)
            held = self._taken - self._first
            self._held[:, held : held + new.shape[1]] = finite(new, self._health)
            self._taken += new.shape[1]
            if self._taken == end + OVERLAP:
                full = _Span(self._held[:, : self._taken - self._first], self._first, end)
                self._before, self._held = (
                    full.samples[:, : -2 * OVERLAP],
                    np.empty_like(self._held),
                )
                self._held[:, : 2 * OVERLAP] = full.samples[:, -2 * OVERLAP :]
                self._first, end = end - OVERLAP, end + HOP
                yield full

    def _window(self, span: _Span) -> Window | None:
        is_full = (self._n_sources or 0) >= self.n_rx
        return Window(span.samples, is_full) if span.samples.shape[1] >= SHORTEST else None

    def _separate(self, spans: Iterator[_Span]) -> Iterator[Separation]:
        while batch := list(islice(spans, self._threads)):
            with one_blas_thread(), ThreadPoolExecutor(len(batch)) as pool:
                windows = (pool.map if len(batch) > 1 else map)(self._window, batch)
                found = [self._put_out(*pair) for pair in zip(windows, batch, strict=True)]
            yield from found

    def _put_out(self, window: Window | None, span: _Span) -> Separation:
        if not window and span.samples.any():
            self._health.say_once(
                "short",
                f"under {SHORTEST:,} samples are too few to tell signals from noise, "
                "so the streams are silent there; record for longer between gaps",
            )
        pieces = window.pieces(self._tracker) if window else []
        pieces = [piece._replace(start=piece.start + span.start) for piece in pieces]
        end, is_last = span.end, span.end == span.start + span.samples.shape[1]
        for kind, message in findings(pieces, self.n_rx):
            self._health.say_once(kind, message)
        found = self._streams.add(pieces, self._done, end, is_last)
        self._done, rows, wanted = end, len(found.streams), self._n_sources
        if wanted is None:
            return found
        if rows > wanted:
            self._health.say_once(
                "more", f"there are more sources than the {wanted} stated; some are left out"
            )
        if rows < wanted and is_last:
            self._health.say_once(
                "fewer",
                f"only {rows} of the {wanted} stated sources were found: the others are silent, "
                "too weak, or arrive from the direction of another",
            )
        streams = np.pad(found.streams[:wanted], ((0, max(wanted - rows, 0)), (0, 0)))
        kept = ([e for e in each if e.stream < wanted] for each in (found.emissions, found.ongoing))
        return Separation(found.start, streams, *kept)


def separate(
    samples: ArrayLike,
    sample_rate: float | None = None,
    n_sources: int | None = None,
    threads: int | None = None,
) -> Separation:
    """Gives each source in (n_rx, count) complex samples a stream of its own.

    The other arguments are those of `Separator`.

    Warns:
        CaptureWarning: what it could not do, such as with more sources than antennas.
    """
    rows = checks.matrices("samples", samples, "n_rx, count")
    return Separator(len(rows), sample_rate, n_sources, threads).at_once(rows)
