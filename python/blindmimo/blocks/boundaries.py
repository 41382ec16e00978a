"""Where the coherence blocks of a stream begin and end."""

from collections import deque
from collections.abc import Callable, Iterable

import pmt

from .. import checks
from .tags import Tag, whole_value


class Boundaries:
    """Blocks of `block_len` items, unless tags say otherwise.

    A tag starts a block, and so cuts the one before it short. If its value is a whole number,
    that is the block's length.
    """

    def __init__(self, block_len: int, key: str, warn: Callable[[str, str], None]) -> None:
        if not isinstance(key, str):
            raise TypeError(f"the tag key must be a string, or '' for none; got {key!r}")
        self.block_len = checks.whole_number("block_len", block_len, 1, checks.MAX_BLOCK_LEN)
        self.key = pmt.intern(key)
        self._warn = warn
        self._marks: deque[tuple[int, int]] = deque()

    def clear(self) -> None:
        self._marks.clear()

    def note(self, tags: Iterable[Tag]) -> None:
        for tag in tags:
            if not pmt.eq(tag.key, self.key):
                continue
            length = whole_value(tag)
            if length is not None and not 0 < length <= checks.MAX_BLOCK_LEN:
                self._warn(
                    "length",
                    f"a {self.key} tag gives the length {length}, but lengths run from 1 to "
                    f"{checks.MAX_BLOCK_LEN:,}; using {self.block_len}",
                )
                length = None
            if not self._marks or self._marks[-1][0] < tag.offset:
                self._marks.append((tag.offset, length or self.block_len))

    def length_at(self, start: int) -> int:
        """Of the block that begins at `start`, as far as the tags so far tell."""
        marks = self._marks
        while marks and marks[0][0] < start:
            marks.popleft()
        if not marks:
            return self.block_len
        if marks[0][0] > start:
            return min(self.block_len, marks[0][0] - start)
        return min(marks[0][1], marks[1][0] - start) if len(marks) > 1 else marks[0][1]

    def whole_blocks(self, start: int, end: int) -> list[tuple[int, int]]:
        """The blocks from `start` that are over by `end`, as runs of (count, length)."""
        runs: list[tuple[int, int]] = []
        while start + (length := self.length_at(start)) <= end:
            count = 1 if self._marks else (end - start) // length
            start += count * length
            if runs and runs[-1][1] == length:
                count += runs.pop()[0]
            runs.append((count, length))
        return runs
