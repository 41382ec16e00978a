"""Bounds the time that a receiver spends on searches which may come to nothing."""

# For each kind of search: its share of a good signal's time, and the scale of its reserve.
LIMITS = {"fast": (0.2, 0.3), "balanced": (2.0, 1.0), "best": (8.0, 2.0)}


class Budget:
    """A token bucket. Time and cost are in symbols of a good signal, so no clock is read.

    `reserve` is what may be spent at once.
    """

    def __init__(self, reserve: float) -> None:
        self._reserve = reserve
        self._debt = self._spent_at = 0.0

    def _debt_at(self, now: float, effort: str) -> float:
        return max(self._debt - max(now - self._spent_at, 0) * LIMITS[effort][0], 0)

    def allows(self, now: float, effort: str) -> bool:
        return self._debt_at(now, effort) < self._reserve * LIMITS[effort][1]

    def spend(self, cost: float, now: float, effort: str) -> None:
        self._debt, self._spent_at = self._debt_at(now, effort) + cost, max(now, self._spent_at)
