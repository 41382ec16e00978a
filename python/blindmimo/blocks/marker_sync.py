"""The Marker Sync block."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..demod.frame_sync import FrameSync
from ..frontend.vectors import NO_VECTORS, Vectors
from ..model import Model
from .base import Composite
from .bridge import Intake
from .buffered import pop_before
from .ports import make_model, sample_type
from .tags import LENGTH_KEY, Tag, TagRun


class _Tagging(Intake):
    def __init__(self, model: Model, finder: BoundaryFinder, block_len: int) -> None:
        ports = [sample_type(model.complex_samples)] * model.n_rx
        super().__init__("marker_sync", ports, ports)
        self._finder, self._block_len = finder, block_len

    def begin_stream(self) -> None:
        super().begin_stream()
        self._sync = FrameSync(self._block_len, self._finder)
        self._done = 0
        self._tags: deque[Tag] = deque()

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        self._tags.extend(tag for tag in tags if not pmt.eq(tag.key, LENGTH_KEY))
        self._cut(Vectors(items, self.taken + np.arange(items.shape[1])), final=False)

    def flush(self) -> None:
        self._cut(NO_VECTORS, final=True)

    def held(self) -> str | None:
        return f"{self.taken - self._done:,} vectors" if self.taken > self._done else None

    def _cut(self, vectors: Vectors, final: bool) -> None:
        for run in self._sync.feed(vectors, final):
            start, length = int(run.instants[0]), min(run.size, self._block_len)
            tags = [
                tag._replace(offset=tag.offset - start)
                for tag in pop_before(self._tags, start + run.size)
            ]
            lengths = [pmt.from_long(length)] * (run.size // length)
            self._done += run.size
            self.emit(run.values, tags, [TagRun(0, length, LENGTH_KEY, lengths)])


class marker_sync(Composite):
    """Finds the blocks of an `ambiguity_encoder` in antenna streams that start anywhere.

    The samples pass unchanged, with a "block_len" tag at each boundary for a `blind_decoder`.

    Args:
        soft: the encoder's scheme is "soft-marker".
        The others: as for `blind_decoder`.
    """

    def __init__(
        self,
        n_rx: int = 2,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        soft: bool = False,
        drift: bool = False,
    ) -> None:
        model = make_model(n_rx, n_tx, modulation, dtype, drift)
        block_len = model.check_block_len(block_len)
        finder = BoundaryFinder(Marker(model.modulation, n_tx, soft=soft), model, block_len)
        intake = _Tagging(model, finder, block_len)
        super().__init__("marker_sync", intake, intake.outlet)
