"""The samples in a live feed of Heimdall's frames."""

import time
from collections import deque
from typing import NoReturn

import numpy as np

from .heimdall_feeds import BadStream, End, Feed, Frame, Overflow, ServerFeed
from .heimdall_frames import Selector, Stray
from .pipes import LiveSource, Piece
from .track import Track

CALIBRATION_SECONDS = 120.0  # for which frames may come before the first that can be used


class HeimdallSource(LiveSource):
    """Waits for the first data frame, which tells the antennas, the rate and the frequency."""

    def __init__(self, feed: Feed) -> None:
        self._selector = Selector()
        self._held: deque[Piece] = deque()
        self._feed, self._count, self._ended = feed, 0, False
        try:
            self.tracks = [self._first_track()]
        except BaseException:
            feed.close()
            raise

    def reconnect(self) -> None:
        if isinstance(self._feed, ServerFeed) and self._feed.stopped:
            self._feed = ServerFeed(self._feed.name)
            self._count, self._ended, self.failure = 0, False, None
            self._held.clear()
            self._selector.interrupt()

    def _first_track(self) -> Track:
        name, deadline = self._feed.name, None
        while not (first := self._selector.first):
            if self._ended:
                raise self.failure or ValueError(f"{name} ended without any data frames")
            if deadline and time.monotonic() > deadline:
                raise TimeoutError(
                    f"{name} sent no data frame with aligned antennas in {CALIBRATION_SECONDS:g} "
                    "s; check that Heimdall's calibration ends"
                )
            if self.receive(1, wait=True):
                deadline = deadline or time.monotonic() + CALIBRATION_SECONDS
        return Track(
            name,
            _no_file,
            self._feed.files,
            first.encoding,
            first.channels,
            sample_rate=first.sample_rate or None,
            center_frequency=first.frequency or None,
        )

    @property
    def count(self) -> int:
        return self._count

    @property
    def ended(self) -> bool:
        return self._ended

    def stop(self) -> None:
        self._feed.stopped = True

    def receive(self, most: int, wait: bool) -> bool:
        name = self._feed.name
        match event := self._feed.get(wait):
            case Frame():
                self._add(event)
            case Stray():
                self._selector.skip(name, event)
            case Overflow():
                self._selector.interrupt()
                self._selector.warn_once(
                    "overflow",
                    f"{name} sends faster than its samples are used; dropping some, with a gap",
                )
            case End():
                self._ended, self.failure = True, event.failure
        return event is not None

    def _add(self, frame: Frame) -> None:
        header = frame.header
        try:
            is_used, after_gap = self._selector.pick(self._feed.name, header)
        except ValueError as error:
            self._ended, self.failure = True, BadStream(str(error))
            self.stop()
            return
        if is_used:
            self._held.append(Piece(_decoded(frame), after_gap, header.frequency))
            self._count += header.length

    def samples(self, start: int, count: int) -> np.ndarray:
        parts = [np.empty((self.tracks[0].channels, 0), np.complex64)]
        for held in self._held:
            parts.append(held.samples[:, max(start, 0) : max(start + count, 0)])
            start -= held.samples.shape[1]
        return np.hstack(parts)

    def take(self, most: int) -> Piece:
        first, parts = self._held[0], list[np.ndarray]()
        while most and self._held and not (parts and self._held[0].after_gap):
            samples, _, frequency = self._held.popleft()
            parts.append(samples[:, :most])
            if samples.shape[1] > most:
                self._held.appendleft(Piece(samples[:, most:], False, frequency))
            most -= parts[-1].shape[1]
            self._count -= parts[-1].shape[1]
        return Piece(np.hstack(parts), first.after_gap, first.frequency)

    def close(self) -> None:
        self._feed.close()


def _decoded(frame: Frame) -> np.ndarray:
    encoding = frame.header.encoding
    if not encoding.is_integer:
        return frame.rows.view("<c8")
    return encoding.decode(frame.rows.tobytes()).reshape(len(frame.rows), -1)


def _no_file() -> NoReturn:
    raise ValueError("a live capture cannot be opened again")
