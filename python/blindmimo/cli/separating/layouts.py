"""How emissions are laid out in the output: side by side in their streams, or one after another."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...separation.result import Emission, Separation
from ...warning import warn
from .sinks import Sink
from .spans import Key, spans

GAP = 128  # samples of silence after each emission
TAIL = 4096  # at the end, as decoders leave their last samples unread
MOST_HELD = 1 << 22  # samples of all the emissions that have not ended


class Parallel:
    """The streams as they are, with the input's timing."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def add(self, decoded: Separation) -> None:
        self._sink.write(decoded.streams)
        for emission in decoded.emissions:
            self._sink.annotate(emission.stream, emission.start, emission.end, emission)

    def finish(self) -> None:
        self._sink.finish()


@dataclass
class _Waiting:
    """The part of an emission that has not been written."""

    emission: Emission
    start: int  # in the input
    pieces: list[np.ndarray] = field(default_factory=list)
    count: int = 0


class Serial:
    """One stream, in which each emission comes whole, as soon as it has ended.

    When too much is held, the longest emission goes out as it comes, until another needs its turn.
    """

    def __init__(self, sink: Sink, paced: bool) -> None:
        """If `paced`, silence keeps the output as fast as the input.

        A decoder that reads in blocks, of whatever size, then waits no longer than on a radio.
        """
        self._sink, self._paced = sink, paced
        self._waiting: dict[Key, _Waiting] = {}
        self._ready: list[np.ndarray] = []
        self._length = 0  # with what is ready
        self._open: Key | None = None  # the emission with which the output ends
        self._began = 0, 0  # where that one's piece begins, in the output and in the input

    def add(self, decoded: Separation) -> None:
        due, ended = self._length + decoded.streams.shape[1], []
        for span in spans(decoded):
            start = decoded.start + span.columns.start
            waiting = self._waiting.setdefault(span.key, _Waiting(span.emission, start))
            waiting.emission = span.emission
            waiting.pieces.append(span.samples.copy())  # a view would hold all the streams
            waiting.count += len(span.samples)
            ended += [span.key] * span.is_last
        if self._open:
            self._send(self._open)
        for key in sorted(ended, key=lambda key: key != self._open):
            self._send(key)
            self._close()
            del self._waiting[key]
        while sum(waiting.count for waiting in self._waiting.values()) > MOST_HELD:
            self._send(max(self._waiting, key=lambda key: self._waiting[key].count))
        if self._paced and not self._open:
            self._put(np.zeros(max(due - self._length, 0), np.complex64))
        self._flush()

    def _put(self, samples: np.ndarray) -> None:
        self._ready.append(samples)
        self._length += len(samples)
        if self._length - self._sink.length >= 1 << 16:
            self._flush()

    def _flush(self) -> None:
        if self._ready:
            self._sink.write(np.concatenate(self._ready)[None])
            self._ready = []

    def _send(self, key: Key) -> None:
        waiting = self._waiting[key]
        if key != self._open:
            if self._open:
                warn(
                    "a long emission is cut into pieces, so that the others need not wait for its "
                    "end; without --serial it stays whole"
                )
                self._close()
            self._open, self._began = key, (self._length, waiting.start)
        for piece in waiting.pieces:
            self._put(piece)
        self._waiting[key] = _Waiting(waiting.emission, waiting.start + waiting.count)

    def _close(self) -> None:
        assert self._open
        start, input_start = self._began
        if self._length > start:
            piece = replace(self._waiting[self._open].emission, start=input_start)
            self._sink.annotate(0, start, self._length, piece)
            self._put(np.zeros(GAP, np.complex64))
        self._open = None

    def finish(self) -> None:
        self._put(np.zeros(TAIL, np.complex64))
        self._flush()
        self._sink.finish()
