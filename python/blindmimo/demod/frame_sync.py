"""The frame synchroniser, which cuts a burst into blocks."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from ..bits.boundary import BoundaryFinder
from ..decoding.decoded_blocks import DecodedBlocks
from ..frontend.vectors import NO_VECTORS, Vectors, power_of

CHECK_EVERY = 32  # blocks
SURE = 0.01  # a block's error rate, under which a wrong marker is worth a search
SHORTEST_TRY = 256  # vectors


class FrameSync:
    """Yields runs of whole blocks, and shorter pieces where a burst begins or ends.

    With a `finder`, blocks begin at markers, and the burst is expected `margin` vectors in. It
    waits only until it has locked; later checks are made on blocks that have passed.
    """

    def __init__(
        self,
        block_len: int,
        finder: BoundaryFinder | None = None,
        margin: int = 0,
        is_placed: bool = False,
    ) -> None:
        """If the burst `is_placed`, its first marker is known to lie at the margin."""
        self._is_placed = is_placed
        self.block_len, self._finder, self._margin = block_len, finder, margin
        self.marked = finder is not None
        self._pieces: list[Vectors] = []
        self._size = 0
        self._has_marker = False  # whether a decoded block has shown it, on the present boundary
        self._begin()

    def _begin(self) -> None:
        self._locked, self._until_check = False, 0
        self._expected, self._has_tried_opening = self._margin, False
        self._passed: list[np.ndarray] = []  # the blocks before the next check
        # A clear signal shows its boundary in fewer blocks than a sure answer needs.
        tries = (blocks * self.block_len + 2 * self._margin for blocks in (2, 3))
        span = self._finder.span if self._finder else 0
        self._early_tries = [count for count in tries if SHORTEST_TRY <= count < span]

    def decode(
        self,
        vectors: Vectors,
        final: bool,
        decode: Callable[[Vectors], DecodedBlocks],
        restart: Callable[[], None] = lambda: None,
    ) -> list[DecodedBlocks]:
        """As `feed`, and decodes. Whole blocks are joined, because threads share out one batch.

        Where the markers stop, as when samples were lost, it searches at once. The blocks from
        there on are then dropped, and it calls `restart` before it decodes their vectors again.
        """
        outputs, runs = [], deque(self._runs(vectors, final))
        while runs:
            run, is_whole = runs.popleft()
            if self.marked and not is_whole:
                self._has_marker = False
                continue
            decoded = decode(run)
            is_only = (
                final
                and not any(whole for _, whole in runs)
                and not self._has_marker
                and run.size == self.block_len
            )
            if not self._finder or is_only or (good := self._marked(decoded)) == len(decoded.start):
                outputs.append(decoded)
                continue
            outputs += [decoded.part(slice(good))] * bool(good)
            rest = [run.part(good * self.block_len), *(later for later, _ in runs), *self._pieces]
            self._pieces, self._size, self._margin = [], 0, 0
            self._begin()
            restart()
            runs = deque(self._runs(Vectors.join(rest), final))
        return outputs

    def _runs(self, vectors: Vectors, final: bool) -> Iterator[tuple[Vectors, bool]]:
        for whole, pieces in groupby(self.feed(vectors, final), lambda p: p.size >= self.block_len):
            runs = list(pieces)
            yield from ((run, whole) for run in ([Vectors.join(runs)] if whole else runs))

    def _marked(self, decoded: DecodedBlocks) -> int:
        """How many blocks come before the first that surely lacks the marker that others had."""
        assert self._finder
        decisions = decoded.decisions
        is_sure = decisions.ok & (decisions.statistic("error_rate") < SURE)
        for block, has_marker in enumerate(self._finder.marked(decisions.indices).tolist()):
            if self._has_marker and not has_marker and is_sure[block]:
                self._has_marker = False
                return block
            self._has_marker |= has_marker
        return len(decisions)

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
                lead = self._check(finder) if self._locked else self._search(finder, held, final)
                if lead is None:
                    break
                if lead:
                    yield held.part(0, lead)
                    held = held.part(lead)
                    continue
            if finder:
                count = min(count, self._until_check)
                self._until_check -= count
                if self._locked and self._until_check * length < finder.span:
                    self._passed.append(held.values[:, : count * length])
            yield held.part(0, count * length)
            held = held.part(count * length)
        if final:
            if held.size:
                yield held
            held = NO_VECTORS
            self._begin()
        self._pieces, self._size = [held], held.size

    def _search(self, finder: BoundaryFinder, held: Vectors, final: bool) -> int | None:
        """How many vectors come before the next boundary; None if more must come first."""
        lead = self._expected if self._is_placed else None
        expected = self._rise(held) if self._expected and lead is None else 0
        if expected and not self._has_tried_opening:
            if held.size < max(self.block_len + 3 * self._margin, 8 * self._margin) and not final:
                return None
            lead, self._has_tried_opening = finder.opening(held.values, expected), True
        while lead is None and self._early_tries and self._early_tries[0] <= held.size:
            samples = held.values[:, : self._early_tries.pop(0)]
            lead = finder.find(samples, expected, more_to_come=True)
        if lead is None:
            if held.size < finder.span and not final:
                return None
            lead = finder.find(held.values[:, : finder.span], expected)
        self._expected, self._early_tries, self._is_placed = 0, [], False
        self._locked = lead is not None
        # Markers from the span's first third on would have been enough to be sure.
        searching = max(finder.span // self.block_len // 3, 1)
        self._until_check = CHECK_EVERY if self._locked else searching
        # Where no marker shows, a burst most likely begins with one. The CRC will decide.
        return expected if lead is None else lead

    def _rise(self, held: Vectors) -> int:
        """Where the burst begins. One that starts with the samples has less than the margin."""
        power = power_of(held.values[:, : 8 * self._margin])
        excess = np.cumsum(power[: 2 * self._margin] - 0.3 * power.mean())
        return int(np.argmin([0, *excess]))

    def _check(self, finder: BoundaryFinder) -> int:
        samples = np.concatenate(self._passed, axis=1)[:, -finder.span :]
        self._passed, self._until_check = [], CHECK_EVERY
        return 0 if finder.holds(samples) else finder.find(samples, more_to_come=True) or 0
