"""Where a radio's samples do not follow on."""

from typing import Any

import pmt

from ..capture.clock import RxClock
from .tags import CAPTURE_GAP, RX_FREQ, RX_RATE, RX_TIME, Tag


class GapFinder:
    """Reads from a radio's tags where samples were lost."""

    def __init__(self, stated_rate: float) -> None:
        self._stated_rate, self._tagged_rate = stated_rate, 0.0
        self._clock: RxClock | None = None

    @property
    def rate(self) -> float:
        """Or 0, if it is not known."""
        return self._stated_rate or self._tagged_rate

    def gaps(self, tags: list[Tag]) -> list[int]:
        def offsets(key: Any) -> set[int]:
            return {tag.offset for tag in tags if pmt.eq(tag.key, key)}

        for tag in tags:
            if pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value) and pmt.to_double(tag.value) > 0:
                self._tagged_rate = pmt.to_double(tag.value)
        # A Soapy source with no clock marks an overflow only by sending these two again.
        restarts = (offsets(RX_RATE) & offsets(RX_FREQ)) - offsets(RX_TIME) - {0}
        jumps = {tag.offset for tag in tags if pmt.eq(tag.key, RX_TIME) and self._jumps(tag)}
        return sorted(offsets(CAPTURE_GAP) | restarts | jumps)

    def _jumps(self, tag: Tag) -> bool:
        try:
            seconds, fraction = pmt.to_python(tag.value)
            time = int(seconds), float(fraction)
        except (TypeError, ValueError, OverflowError):
            return True
        if self._clock is None:  # with nothing to compare it to, a time must be taken for a loss
            self._clock = RxClock(tag.offset, time)
            return tag.offset > 0
        # Resamplers pass rx_rate on unchanged, so it may be stale; and a stated rate may be wrong.
        rates = filter(None, (self._stated_rate, self._tagged_rate))
        return self._clock.jumps(tag.offset, time, rates)
