"""The frame synchroniser, which cuts a burst into blocks."""

from collections.abc import Iterator

from ..bits.boundary import BoundaryFinder
from ..frontend.vectors import NO_VECTORS, Vectors

CHECK_EVERY = 32  # blocks


class FrameSync:
    """Yields runs of whole blocks, and shorter pieces where a burst begins or ends.

    With a `finder`, blocks begin at markers, and the burst is expected `margin` vectors in.
    """

    def __init__(
        self, block_len: int, finder: BoundaryFinder | None = None, margin: int = 0
    ) -> None:
        self.block_len, self._finder, self._margin = block_len, finder, margin
        self.marked = finder is not None
        self._pieces: list[Vectors] = []
        self._size = 0
        self._begin()

    def _begin(self) -> None:
        self._locked, self._until_check = False, 0
        self._expected = self._margin

    def feed(self, vectors: Vectors, final: bool) -> Iterator[Vectors]:
        self._pieces.append(vectors)
        self._size += vectors.size
        length, finder = self.block_len, self._finder
        if self._size < length and not final:
            return
        held = Vectors.join(self._pieces)
        while held.size >= length:
            count = held.size // length
            if finder and not self._until_check:
                if held.size < finder.span and not final:
                    break
                if lead := self._align(finder, held):
                    yield held.part(0, lead)
                    held = held.part(lead)
                    continue
            if finder:
                count = min(count, self._until_check)
                self._until_check -= count
            yield held.part(0, count * length)
            held = held.part(count * length)
        if final:
            if held.size:
                yield held
            held = NO_VECTORS
            self._begin()
        self._pieces, self._size = [held], held.size

    def _align(self, finder: BoundaryFinder, held: Vectors) -> int:
        """How many vectors come before the next boundary."""
        samples = held.values[:, : finder.span]
        lead = 0 if self._locked and finder.holds(samples) else finder.find(samples, self._expected)
        self._expected = 0
        self._locked |= lead is not None
        # Markers from the span's first third on would have been enough to be sure.
        searching = max(finder.span // self.block_len // 3, 1)
        self._until_check = CHECK_EVERY if self._locked else searching
        return lead or 0
