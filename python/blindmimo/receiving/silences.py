"""The record of what a receiver skipped."""

MOST_LISTED = 1000


class Silences:
    """Attributes:
    spans: the first MOST_LISTED, as (start, end) in samples.
    symbols: skipped in all.
    """

    def __init__(self) -> None:
        self.spans: list[tuple[int, int]] = []
        self.symbols = 0
        self._running = False

    def add(self, start: int, end: int, symbols: int) -> None:
        """Lengthens the last span, unless `end` was called since."""
        self.symbols += symbols
        if self._running:
            self.spans[-1] = (self.spans[-1][0], end)
        elif len(self.spans) < MOST_LISTED:
            self.spans.append((start, end))
            self._running = True

    def end(self) -> None:
        self._running = False
