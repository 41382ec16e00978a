"""The separator, for streams and for whole recordings."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, warning
from ..blas import one_blas_thread
from ..frontend.conditioning import finite
from ..frontend.health import Health
from .findings import findings
from .pieces import Piece
from .result import Separation
from .steady import SteadyTracker
from .streams import Streams
from .window import SHORTEST, Window

MOST_ANTENNAS = 8
MOST_SOURCES = 64
HOP = 1 << 16  # samples that each window puts out
OVERLAP = 1 << 12  # that it also sees on each side
MOST_THREADS = 4  # more would only wait for the steady sources, which go window by window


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
        self._tracker, self._streams = SteadyTracker(), Streams(sample_rate)
        self._held = np.empty((self.n_rx, 2 * HOP + 2 * OVERLAP), np.complex64)
        self._first = self._done = self._taken = 0  # the first held, put out so far, and fed

    def feed(self, samples: ArrayLike) -> list[Separation]:
        """Takes (n_rx, count) complex samples. Each comes out within 69,632 more."""
        return self._separate(self._windows(self._checked(samples)))

    def finish(self) -> list[Separation]:
        """Puts out what is left. Call it at the end, and at each gap in the samples."""
        if self._taken == self._done:
            return []
        start = max(self._first, min(self._done - OVERLAP, self._taken - HOP))
        window = self._held[:, start - self._first : self._taken - self._first]
        found = self._separate(iter([(window, start, self._taken)]))
        self._first = self._taken
        return found

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        rows = checks.matrices("samples", samples, "n_rx, count")
        if not np.iscomplexobj(rows):
            raise ValueError(
                "the separator takes I/Q samples, and these are real: "
                "convert them first, as scipy.signal.hilbert does"
            )
        return checks.antenna_rows(rows, self.n_rx, True)

    def _windows(self, samples: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
        """Each with its first sample, and the end of what it puts out."""
        done = self._done
        while samples.shape[1]:
            new, samples = np.split(samples, [done + HOP + OVERLAP - self._taken], axis=1)
            held = self._taken - self._first
            self._held[:, held : held + new.shape[1]] = finite(new, self._health)
            self._taken += new.shape[1]
            if self._taken == done + HOP + OVERLAP:
                start = max(done - OVERLAP, self._first)
                window = self._held[:, start - self._first : self._taken - self._first].copy()
                # The last window may reach back this far.
                self._held[:, : window.shape[1]], self._first = window, start
                done += HOP
                yield window, start, done

    def _window(self, samples: np.ndarray) -> Window | None:
        is_full = (self._n_sources or 0) >= self.n_rx
        return Window(samples, is_full) if samples.shape[1] >= SHORTEST else None

    def _separate(self, windows: Iterator[tuple[np.ndarray, int, int]]) -> list[Separation]:
        found = []
        while batch := list(islice(windows, self._threads)):
            with one_blas_thread(), ThreadPoolExecutor(len(batch)) as pool:
                each = (pool.map if len(batch) > 1 else map)(self._window, [b[0] for b in batch])
                for window, (samples, start, end) in zip(each, batch, strict=True):
                    pieces = window.pieces(self._tracker) if window else []
                    pieces = [piece._replace(start=piece.start + start) for piece in pieces]
                    found.append(self._put_out(pieces, end, end == start + samples.shape[1]))
        return found

    def _put_out(self, pieces: list[Piece], end: int, is_last: bool) -> Separation:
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
    separator = Separator(len(rows), sample_rate, n_sources, threads)
    parts = separator.feed(rows) + separator.finish()
    count = len(parts[-1].streams) if parts else n_sources or 0
    streams = np.zeros((count, rows.shape[1]), np.complex64)
    for part in parts:
        streams[: len(part.streams), part.start :][:, : part.streams.shape[1]] = part.streams
    emissions = [emission for part in parts for emission in part.emissions]
    return Separation(0, streams, sorted(emissions, key=lambda each: (each.start, each.stream)))
