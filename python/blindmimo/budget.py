"""Bounds the time that a receiver spends on searches which may come to nothing."""

import math

# For each kind of search: its share of a good signal's time, and the scale of its reserve.
LIMITS = {"fast": (0.2, 0.3), "balanced": (2.0, 1.0), "best": (8.0, 2.0)}


class Budget:
    """A token bucket. Time and cost are in symbols of a good signal, so no clock is read.

    `reserve` is what may be spent at once.
    """

    def __init__(self, reserve: float) -> None:
        self._reserve = reserve
        self._debt = self._spent_at = 0.0

    def allows(self, now: float, effort: str) -> bool:
        return now > self.free_from(effort)

    def free_from(self, effort: str) -> float:
        """The time after which it allows."""
        share, scale = LIMITS[effort]
        excess = self._debt - self._reserve * scale
        return self._spent_at + excess / share if excess >= 0 else -math.inf

    def spend(self, cost: float, now: float, effort: str) -> None:
        earned = max(now - self._spent_at, 0) * LIMITS[effort][0]
        self._debt, self._spent_at = max(self._debt - earned, 0) + cost, max(now, self._spent_at)
