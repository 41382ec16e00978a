"""What the blocks and the command see of every receiver for streams."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..frontend.health import Health
from .config import ReceiverConfig
from .silences import Silences

Output = TypeVar("Output")
Warn = Callable[[str], None]
Parts = Iterable[tuple[np.ndarray, bool]]  # samples, each with whether a gap follows


class StreamReceiver(ABC, Generic[Output]):
    """It can be deep-copied, and how its samples are sliced changes nothing."""

    block_len: int

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        self.config, self.model = config, config.model
        self._health, self._silences = Health(warn), Silences()

    @abstractmethod
    def feed(self, samples: ArrayLike) -> list[Output]:
        """Takes (n_rx, count) samples."""

    @abstractmethod
    def finish(self) -> list[Output]:
        """Decodes what is left. Call it at the end, and at each gap in the samples."""

    def set_effort(self, effort: str) -> None:
        self.config = replace(self.config, effort=effort)

    def set_carrier(self, carrier: float) -> None:
        self.config = self.config.retuned(carrier)

    @property
    def silences(self) -> list[tuple[int, int]]:
        """The first thousand that were skipped, as (start, end) in samples."""
        return list(self._silences.spans)

    @property
    def silent_symbols(self) -> int:
        return self._silences.symbols

    @property
    def found(self) -> dict[str, Any]:
        """The settings that it has found by itself."""
        return {}

    def defer(self, samples: np.ndarray) -> Iterator[Output]:
        """As `feed`, but some of the work waits for the iterator, which may run beside the next
        call. The iterators must run in their order."""
        yield from self.feed(samples)

    def stream(self, parts: Parts, overlap: bool = False) -> Iterator[Output]:
        """With `overlap`, the parts may be read on another thread."""
        for samples, ends in parts:
            yield from self.feed(samples)
            if ends:
                yield from self.finish()
