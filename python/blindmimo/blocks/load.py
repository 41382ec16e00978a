"""Whether a receiver keeps up with its radio."""

import math

# In seconds of samples.
MEMORY = 0.05  # of the load; about what the input buffer holds at a cheap radio's rate
CALM = 2.0  # with little load, after which the effort goes back up
BEHIND = 2.0  # more than any radio's driver buffers
BUSY, IDLE = 0.8, 0.4  # loads; the effort "balanced" costs up to twice what "fast" does


class LoadMeter:
    """Attributes:
    load: the recent time of work over that of the samples.
    is_pressed: whether the effort should be low.
    """

    def __init__(self) -> None:
        self.load, self.is_pressed = 0.0, False
        self._calm = self._work = self._duration = 0.0  # the last two since it was level

    def note(self, work: float, duration: float) -> None:
        """It took `work` seconds for samples that last `duration`."""
        self.load += (work / duration - self.load) * -math.expm1(-duration / MEMORY)
        self._calm = self._calm + duration if self.load < IDLE else 0
        self.is_pressed = self.load > BUSY or (self.is_pressed and self._calm < CALM)
        self._work, self._duration = self._work + work, self._duration + duration
        if self._work < self._duration:
            self._work = self._duration = 0

    @property
    def overload(self) -> float | None:
        """The mean load, once a radio would have lost samples."""
        return self._work / self._duration if self._work > self._duration + BEHIND else None
